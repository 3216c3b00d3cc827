!> The shallow-water equations over a bottom B on a periodic interval:
!>
!>     h_t + q_x = 0,   q_t + (q^2/h + g h^2/2)_x = -g h B_x.
!>
!> Kurganov and Petrova's second-order central-upwind scheme, with Heun's two stages in time. The
!> bottom is linear in each cell and the surface h + B is what is reconstructed, so a lake at rest
!> stays so. No depth turns negative while the Courant number is at most 1/2.
module shallow_water
    use, intrinsic :: iso_fortran_env, only: int32, int64, real64, wp => real64
    use runtime, only: halted, team_size, to_cache_line, status_ok, status_halted, &
                       status_no_memory, status_cfl_broken, status_not_positive
    implicit none (type, external)
    private
    public :: solve_shallow_water

    !> Speeds take any depth to be at least this, since q/h would be mostly rounding error.
    real(real64), parameter :: dry = 1e-8_real64

contains

    !> Take `steps` steps with dt/dx = `ratio`. bottom(i, :) is B at cell i's left face.
    subroutine solve_shallow_water(control, gravity, ratio, steps, cells, samples, bottom, h, q, &
                                   status)
        !f2py threadsafe
        integer(int32), intent(in) :: control(2)
        real(real64), intent(in) :: gravity, ratio
        integer(int64), intent(in) :: steps
        integer, intent(in) :: cells, samples
        real(real64), intent(in) :: bottom(cells, samples)
        real(real64), intent(inout) :: h(cells, samples), q(cells, samples)
        integer(int32), intent(out) :: status(samples)

        !$omp parallel num_threads(team_size(control, samples, 1))
        call solve_share(control, gravity, ratio, steps, cells, samples, bottom, h, q, status)
        !$omp end parallel
    end subroutine solve_shallow_water

    !> One thread's share of the samples.
    subroutine solve_share(control, gravity, ratio, steps, n, samples, bottom, h, q, status)
        integer(int32), intent(in) :: control(2)
        real(real64), intent(in) :: gravity, ratio
        integer(int64), intent(in) :: steps
        integer, intent(in) :: n, samples
        real(real64), intent(in) :: bottom(n, samples)
        real(real64), intent(inout) :: h(n, samples), q(n, samples)
        integer(int32), intent(inout) :: status(samples)
        ! The columns: h and q now, h and q after the first stage, and B's rise across each cell.
        integer, parameter :: now = 1, staged = 3, rise = 5
        real(real64), allocatable, target :: space(:, :)
        real(real64) :: fastest
        integer(int64) :: step
        integer :: failure, sample, pad, stage, from, to

        ! Each column starts on a cache line, and at another place in its page.
        allocate (space(-1:512*(n/512 + 1) + 102, 5), stat=failure)
        if (failure == 0) pad = to_cache_line(space(1, 1))

        !$omp do schedule(guided)
        do sample = 1, samples
            status(sample) = merge(status_ok, status_no_memory, failure == 0)
            if (failure /= 0) cycle
            space(pad + 1:pad + n, now) = h(:, sample)
            space(pad + 1:pad + n, now + 1) = q(:, sample)
            space(:, staged:staged + 1) = 0
            space(pad + 1:pad + n - 1, rise) = bottom(2:, sample) - bottom(:n - 1, sample)
            space(pad + n, rise) = bottom(1, sample) - bottom(n, sample)
            call wrap(n, space(pad - 1, rise))
            if (.not. all(h(:, sample) >= 0)) status(sample) = status_not_positive
            do step = 1, steps
                if (halted(control)) status(sample) = status_halted
                if (status(sample) /= status_ok) exit
                do stage = 1, 2
                    from = merge(now, staged, stage == 1)
                    to = merge(staged, now, stage == 1)
                    call wrap(n, space(pad - 1, from))
                    call wrap(n, space(pad - 1, from + 1))
                    call advance(gravity, ratio, 1.0_real64/stage, n, space(pad - 1, rise), &
                                 space(pad - 1, from), space(pad - 1, from + 1), &
                                 space(pad + 1, to), space(pad + 1, to + 1), fastest)
                    if (ratio*fastest > 0.5_real64) status(sample) = status_cfl_broken
                end do
            end do
            h(:, sample) = space(pad + 1:pad + n, now)
            q(:, sample) = space(pad + 1:pad + n, now + 1)
            if (status(sample) == status_ok .and. .not. all(h(:, sample) >= 0)) then
                status(sample) = status_not_positive
            end if
        end do
    end subroutine solve_share

    pure subroutine wrap(n, u)
        integer, intent(in) :: n
        real(real64), intent(inout) :: u(-1:n + 2)

        u(-1:0) = u(n - 1:n)
        u(n + 1:n + 2) = u(1:2)
    end subroutine wrap

    !> new <- (1 - weight) new + weight (one Euler step from h and q), a tile of cells at a time.
    pure subroutine advance(g, ratio, weight, n, rise, h, q, new_h, new_q, fastest)
        real(real64), intent(in) :: g, ratio, weight
        integer, intent(in) :: n
        real(real64), intent(in) :: rise(-1:n + 2), h(-1:n + 2), q(-1:n + 2)
        real(real64), intent(inout) :: new_h(n), new_q(n)
        real(real64), intent(out) :: fastest
        integer, parameter :: tile = 256
        ! The depth, the velocity and the speed of waves at each cell's two faces.
        real(real64), dimension(0:tile + 1) :: h_west, h_east, u_west, u_east, c_west, c_east
        real(real64) :: mass(0:tile), momentum(0:tile), half, west, middle, east, inverse, u, speed
        integer :: done, m, i, j

        fastest = 0
        do done = 0, n - 1, tile
            m = min(tile, n - done)
            !$omp simd private(j, half)
            do i = 0, m + 1
                j = done + i
                half = half_slope(h(j) - h(j - 1) + (rise(j) + rise(j - 1))/2, &
                                  h(j + 1) - h(j) + (rise(j + 1) + rise(j))/2) - rise(j)/2
                ! A surface that would dip under the bottom is tilted to touch it, about its mean.
                half = max(min(half, h(j)), -h(j))
                h_west(i) = h(j) - half
                h_east(i) = h(j) + half
            end do
            !$omp simd private(j, half, west, middle, east, inverse, u)
            do i = 0, m + 1
                j = done + i
                west = max(h_west(i), dry)
                middle = max(h(j), dry)
                east = max(h_east(i), dry)
                c_west(i) = sqrt(g*west)
                c_east(i) = sqrt(g*east)
                inverse = 1/(west*east*middle)  ! one division for all three
                u = q(j)*(west*east)*inverse
                half = half_slope(q(j) - q(j - 1), q(j + 1) - q(j))
                ! Beside a dry cell a face's q/h has no bound, so it is held within a wave's speed
                ! of the cell's own. In deep water it never strays that far.
                u_west(i) = held((q(j) - half)*east*(middle*inverse), u, c_west(i))
                u_east(i) = held((q(j) + half)*west*(middle*inverse), u, c_east(i))
            end do
            !$omp simd private(speed) reduction(max:fastest)
            do i = 0, m
                call flux_central_upwind(g, h_east(i), u_east(i), c_east(i), h_west(i + 1), &
                                         u_west(i + 1), c_west(i + 1), mass(i), momentum(i), speed)
                fastest = max(fastest, speed)
            end do
            !$omp simd private(j)
            do i = 1, m
                j = done + i
                new_h(j) = (1 - weight)*new_h(j) + weight*(h(j) - ratio*(mass(i) - mass(i - 1)))
                new_q(j) = (1 - weight)*new_q(j) &
                           + weight*(q(j) - ratio*(momentum(i) - momentum(i - 1) + g*h(j)*rise(j)))
            end do
        end do
    end subroutine advance

    elemental real(real64) function held(value, centre, radius)
        real(real64), intent(in) :: value, centre, radius

        held = max(min(value, centre + radius), centre - radius)
    end function held

    !> The fluxes between two states, and the faster of the two waves that leave the face.
    pure subroutine flux_central_upwind(g, h_left, u_left, c_left, h_right, u_right, c_right, &
                                        mass, momentum, speed)
        real(real64), intent(in) :: g, h_left, u_left, c_left, h_right, u_right, c_right
        real(real64), intent(out) :: mass, momentum, speed
        real(real64) :: low, high, inverse, to_right, to_left

        low = min(u_left - c_left, u_right - c_right, 0.0_real64)
        high = max(u_left + c_left, u_right + c_right, 0.0_real64)
        speed = max(high, -low)
        inverse = 1/(high - low)
        ! Each side gives in proportion to its own depth, so rounding cannot overdraw a dry cell.
        to_right = high*h_left*(u_left - low)
        to_left = low*h_right*(high - u_right)
        mass = inverse*(to_right + to_left)
        momentum = inverse*(to_right*u_left + to_left*u_right &
                            + g/2*(high*h_left*h_left - low*h_right*h_right))
    end subroutine flux_central_upwind

    include "limiter.inc"

end module shallow_water
