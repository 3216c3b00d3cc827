!> The Dean-Kawasaki equation for N particles on a circle of length 2 pi:
!>
!>     rho_j <- rho_j + (dt/2dx^2)(rho_j+1 - 2 rho_j + rho_j-1) + (F_j+1 - F_j-1)/(2 dx sqrt(N)),
!>     F_j = sqrt(max(rho_j, 0) dt/dx) Z_j.
!>
!> The unknown is the fluctuation sqrt(N)(rho - mean) about the same scheme's solution without
!> noise, so that no digits are lost however large N is.
module dean_kawasaki
    use, intrinsic :: iso_fortran_env, only: int32, int64, real64
    use nested_noise, only: noise_chain, allocate_noise, restart_noise, next_noise
    use runtime, only: halted, team_size, status_ok, status_halted, status_no_memory
    use streams, only: lanes
    implicit none (type, external)
    private
    public :: solve_dean_kawasaki

contains

    !> Solve the samples `indices` on `grids` nested grids, from the finest grid's `density`.
    !>
    !> outputs(:, g) is the squared integral of the fluctuation times sin x on grid g, finest first.
    !> For `leading`, `shapes` and `sines`, see steering.f90.
    subroutine solve_dean_kawasaki(control, key, samples, indices, directions, leading, nodes, &
                                   shapes, steered, sines, grids, coupling, cells, density, steps, &
                                   final_time, particles, outputs, status)
        !f2py threadsafe
        integer(int32), intent(in) :: control(2)
        integer, intent(in) :: samples, directions, nodes, steered, grids, coupling, cells
        integer(int64), intent(in) :: key(4), indices(samples), steps
        real(real64), intent(in) :: leading(samples, directions), shapes(nodes, directions)
        real(real64), intent(in) :: sines(directions, steered), density(cells)
        real(real64), intent(in) :: final_time, particles
        real(real64), intent(out) :: outputs(samples, grids)
        integer(int32), intent(out) :: status(samples)

        !$omp parallel num_threads(team_size(control, samples, lanes))
        call solve_share(control, key, samples, indices, leading, shapes, sines, grids, coupling, &
                         cells, density, steps, final_time, particles, outputs, status)
        !$omp end parallel
    end subroutine solve_dean_kawasaki

    !> One thread's share of the samples.
    subroutine solve_share(control, key, samples, indices, leading, shapes, sines, grids, &
                           coupling, cells, density, steps, final_time, particles, outputs, status)
        integer(int32), intent(in) :: control(2)
        integer, intent(in) :: samples, grids, coupling, cells
        integer(int64), intent(in) :: key(4), indices(samples), steps
        real(real64), contiguous, intent(in) :: leading(:, :), shapes(:, :), sines(:, :)
        real(real64), intent(in) :: density(cells), final_time, particles
        real(real64), intent(inout) :: outputs(samples, 0:grids - 1)
        integer(int32), intent(inout) :: status(samples)
        real(real64), parameter :: pi = acos(-1.0_real64)
        type(noise_chain) :: noise
        real(real64), allocatable :: fluctuation(:, :, :), flux(:, :), mean(:, :), sine(:)
        real(real64) :: dx, ratio, amplitude(0:grids - 1), integral(lanes)
        integer(int64) :: step
        integer :: failure, done, used, g, j, last

        dx = 2*pi/cells
        ratio = final_time/steps/(2*dx**2)
        amplitude = [(sqrt(ratio/(2*dx*2**g)), g=0, grids - 1)]  ! sqrt(dt/dx)/(2 dx)
        call allocate_noise(coupling, cells, grids, size(leading, 2), noise, failure)
        if (failure == 0) then
            allocate (fluctuation(lanes, cells + 1, 0:grids - 1), flux(lanes, 0:cells + 1), &
                      mean(cells + 1, 0:grids - 1), sine(0:cells - 1), stat=failure)
        end if
        if (failure == 0) sine(:) = [(sin(j*dx), j=0, cells - 1)]

        !$omp do schedule(guided)
        do done = 0, samples - 1, lanes
            used = min(lanes, samples - done)
            status(done + 1:done + used) = merge(status_ok, status_no_memory, failure == 0)
            if (failure /= 0) cycle
            call restart_noise(key, indices, leading, done, noise)
            fluctuation = 0
            do g = 0, grids - 1
                mean(:shiftr(cells, g), g) = density(::2**g)
            end do
            do step = 1, steps
                if (mod(step, 64_int64) == 1) then
                    if (halted(control)) exit
                end if
                call next_noise(step, shapes, sines, noise, last)
                do g = 0, last
                    call advance(shiftr(cells, g), ratio, amplitude(g), 1/sqrt(particles), &
                                 noise%grid(g)%now, flux, mean(:, g), fluctuation(:, :, g))
                end do
            end do
            if (step <= steps) status(done + 1:done + used) = status_halted
            do g = 0, grids - 1
                integral = 0
                do j = 0, shiftr(cells, g) - 1
                    integral = integral + sine(shiftl(j, g))*fluctuation(:, j + 1, g)
                end do
                outputs(done + 1:done + used, g) = (dx*2**g*integral(:used))**2
            end do
        end do
    end subroutine solve_share

    !> One step on n cells. Cell n + 1 is a ghost, and `flux` is work space.
    pure subroutine advance(n, ratio, amplitude, weight, z, flux, mean, fluctuation)
        integer, intent(in) :: n
        real(real64), intent(in) :: ratio, amplitude, weight, z(lanes, n)
        real(real64), intent(out) :: flux(lanes, 0:n + 1)
        real(real64), intent(inout) :: mean(n + 1), fluctuation(lanes, n + 1)
        real(real64) :: left(lanes), left_mean, centre
        integer :: j, lane

        do j = 1, n
            !$omp simd
            do lane = 1, lanes
                flux(lane, j) = z(lane, j)*sqrt(max(mean(j) + weight*fluctuation(lane, j), &
                                                    0.0_real64))
            end do
        end do
        flux(:, 0) = flux(:, n)
        flux(:, n + 1) = flux(:, 1)
        left = fluctuation(:, n)
        fluctuation(:, n + 1) = fluctuation(:, 1)
        left_mean = mean(n)
        mean(n + 1) = mean(1)
        do j = 1, n
            !$omp simd private(centre)
            do lane = 1, lanes
                centre = fluctuation(lane, j)
                fluctuation(lane, j) = (1 - 2*ratio)*centre &
                                       + ratio*(left(lane) + fluctuation(lane, j + 1)) &
                                       + amplitude*(flux(lane, j + 1) - flux(lane, j - 1))
                left(lane) = centre
            end do
            centre = mean(j)
            mean(j) = centre + ratio*(left_mean - 2*centre + mean(j + 1))
            left_mean = centre
        end do
    end subroutine advance

end module dean_kawasaki
