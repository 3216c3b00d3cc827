// The peer for the heat kernel: a coupled pair with the nearest-neighbour coupling, written the
// plain way, one sample at a time, with the standard library's Mersenne Twister.
// Usage: heat_pair LEVEL SAMPLES. Prints the seconds taken and both levels' mean outputs.
#include <chrono>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <random>
#include <vector>

using Grid = std::vector<double>;

static void step(Grid &u, Grid &spare, const Grid &noise) {
    for (size_t j = 1; j + 1 < u.size(); ++j)
        spare[j] = u[j] + 0.25 * (u[j + 1] - 2 * u[j] + u[j - 1]) + noise[j];
    u.swap(spare);
}

static double squared_mode(const Grid &u) {
    const double n = u.size() - 1;
    double sum = 0;
    for (size_t j = 1; j < n; ++j) sum += u[j] * std::sqrt(2.0) * std::sin(M_PI * j / n) / n;
    return sum * sum;
}

int main(int, char **argv) {
    const int n = 2 << std::atoi(argv[1]), samples = std::atoi(argv[2]);
    std::mt19937 engine(1);
    std::normal_distribution<double> normal(0, std::sqrt(0.25 / n));
    double fine_sum = 0, coarse_sum = 0;
    const auto start = std::chrono::steady_clock::now();
    for (int sample = 0; sample < samples; ++sample) {
        Grid fine(n + 1), fine_spare(n + 1), fine_noise(n + 1);
        Grid coarse(n / 2 + 1), coarse_spare(n / 2 + 1), coarse_noise(n / 2 + 1);
        for (int time = 1; time <= n * n; ++time) {
            for (int j = 1; j < n; ++j) fine_noise[j] = normal(engine);
            step(fine, fine_spare, fine_noise);
            for (int k = 1; k < n / 2; ++k)
                coarse_noise[k] += (fine_noise[2 * k] + fine_noise[2 * k + 1]) / 2;
            if (time % 4 == 0) {
                step(coarse, coarse_spare, coarse_noise);
                coarse_noise.assign(n / 2 + 1, 0);
            }
        }
        fine_sum += squared_mode(fine);
        coarse_sum += squared_mode(coarse);
    }
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    std::printf("%g %g %g\n", taken.count(), fine_sum / samples, coarse_sum / samples);
}
