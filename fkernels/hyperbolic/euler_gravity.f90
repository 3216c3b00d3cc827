!> The Euler equations of an ideal gas under gravity g, whose adiabatic constant changes in time:
!>
!>     rho_t + m_x = 0,   m_t + (m v + p)_x = -g rho,   E_t + ((E + p) v)_x = -g m.
!>
!> Kaeppeli and Mishra's first-order well-balanced scheme, with the HLLC flux. Each cell holds the
!> isentropic atmosphere at rest that passes through its own density and pressure. That gives its
!> values at the faces, and the fall in pressure between those is its weight.
module euler_gravity
    use, intrinsic :: iso_fortran_env, only: int32, int64, real64, wp => real64
    use runtime, only: halted, team_size, to_cache_line, status_ok, status_halted, &
                       status_no_memory, status_cfl_broken, status_not_positive
    use streams, only: lanes
    implicit none (type, external)
    private
    public :: solve_euler_gravity

    !> Of the series in `expand`: enough for rounding error while 1 < gamma <= 2.
    integer, parameter :: terms = 20

    type :: scheme
        logical :: hydrostatic
        real(real64) :: given_at, ratio, drop  ! a gamma or 0, dt/dx and g dx
    end type scheme

contains

    !> Take `repeats` steps of dt/dx = `ratio` with each of a sample's values of gamma.
    !>
    !> The columns of `initial`, and the last index of `state`, are rho, m and E. `drop` is g dx.
    !> Ghost cells continue the end cells' atmospheres if `hydrostatic`, and otherwise copy them.
    !> If `given_at` is a gamma, the pressure is that of `initial` at it, and is kept whenever gamma
    !> changes. If it is 0, the energy is kept.
    subroutine solve_euler_gravity(control, hydrostatic, given_at, ratio, drop, cells, initial, &
                                   samples, pieces, gamma, repeats, state, status)
        !f2py threadsafe
        integer(int32), intent(in) :: control(2)
        logical, intent(in) :: hydrostatic
        real(real64), intent(in) :: given_at, ratio, drop
        integer, intent(in) :: cells, samples, pieces
        real(real64), intent(in) :: initial(cells, 3), gamma(samples, pieces)
        integer(int64), intent(in) :: repeats
        real(real64), intent(out) :: state(cells, samples, 3)
        integer(int32), intent(out) :: status(samples)

        !$omp parallel num_threads(team_size(control, samples, lanes))
        call solve_share(control, scheme(hydrostatic, given_at, ratio, drop), cells, initial, &
                         samples, pieces, gamma, repeats, state, status)
        !$omp end parallel
    end subroutine solve_euler_gravity

    !> One thread's share of the samples.
    subroutine solve_share(control, settings, cells, initial, samples, pieces, gamma, repeats, &
                           state, status)
        integer(int32), intent(in) :: control(2)
        type(scheme), intent(in) :: settings
        integer, intent(in) :: cells, samples, pieces
        real(real64), intent(in) :: initial(cells, 3), gamma(samples, pieces)
        integer(int64), intent(in) :: repeats
        real(real64), intent(inout) :: state(cells, samples, 3)
        integer(int32), intent(inout) :: status(samples)
        real(real64), allocatable, target :: space(:)
        integer :: failure, done, used

        allocate (space(0:6*lanes*(cells + 2) + 7), stat=failure)
        !$omp do schedule(guided)
        do done = 0, samples - 1, lanes
            used = min(lanes, samples - done)
            status(done + 1:done + used) = merge(status_ok, status_no_memory, failure == 0)
            if (failure /= 0) cycle
            call solve_batch(control, settings, cells, initial, gamma(done + 1:done + used, :), &
                             repeats, space(to_cache_line(space(0))), &
                             state(:, done + 1:done + used, :), status(done + 1:done + used))
        end do
    end subroutine solve_share

    !> Up to `lanes` samples, side by side in `u`. Idle lanes repeat the first sample.
    subroutine solve_batch(control, settings, n, initial, gammas, repeats, u, state, status)
        integer(int32), intent(in) :: control(2)
        type(scheme), intent(in) :: settings
        integer, intent(in) :: n
        real(real64), intent(in) :: initial(n, 3), gammas(:, :)
        integer(int64), intent(in) :: repeats
        real(real64), intent(out) :: u(lanes, 3, 0:n + 1, 0:1), state(:, :, :)
        integer(int32), intent(inout) :: status(:)
        real(real64) :: gamma(lanes), series(lanes, 0:terms - 1), least(lanes), slack(lanes)
        real(real64) :: before(lanes)
        integer(int32) :: fate(lanes)
        integer(int64) :: repeat
        integer :: i, k, piece, now

        do concurrent(k=1:3, i=1:n)
            u(:, k, i, 0) = initial(i, k)
        end do
        fate = status_ok
        now = 0
        gamma = settings%given_at
        do piece = 1, size(gammas, 2)
            before = gamma
            gamma = gammas(1, piece)
            gamma(:size(status)) = gammas(:, piece)
            if (settings%given_at > 0) then
                call scale_heat(n, (before - 1)/(gamma - 1), u(:, :, 1:n, now))
            end if
            call expand(gamma, series)
            do repeat = 1, repeats
                if (halted(control)) then
                    status = status_halted
                    return
                end if
                u(:, :, 0, now) = u(:, :, 1, now)
                u(:, :, n + 1, now) = u(:, :, n, now)
                call advance(settings, gamma, series, n, u(:, :, :, now), u(:, :, :, 1 - now), &
                             least, slack)
                fate = merge(status_not_positive, fate, fate == status_ok .and. least <= 0)
                fate = merge(status_cfl_broken, fate, fate == status_ok .and. slack < 0)
                now = 1 - now
            end do
        end do
        do i = 1, n  ! No step has looked at the last state.
            associate (rho => u(:, 1, i, now), m => u(:, 2, i, now), energy => u(:, 3, i, now))
                where (fate == status_ok .and. .not. (rho > 0 .and. rho*energy > m*m/2))
                    fate = status_not_positive
                end where
            end associate
            state(i, :, :) = u(:size(status), :, i, now)
        end do
        status = fate(:size(status))
    end subroutine solve_batch

    !> Multiply each cell's internal energy by `factor`.
    pure subroutine scale_heat(n, factor, u)
        integer, intent(in) :: n
        real(real64), intent(in) :: factor(lanes)
        real(real64), intent(inout) :: u(lanes, 3, n)
        real(real64) :: kinetic
        integer :: i, lane

        do i = 1, n
            !$omp simd private(kinetic)
            do lane = 1, lanes
                kinetic = u(lane, 2, i)**2/(2*u(lane, 1, i))
                u(lane, 3, i) = kinetic + factor(lane)*(u(lane, 3, i) - kinetic)
            end do
        end do
    end subroutine scale_heat

    !> The coefficients of the binomial series of (1 + (gamma - 1) z)^(1/(gamma - 1)) in z.
    !>
    !> That is an isentropic atmosphere's density at a depth of z c^2/g, over its density at 0. The
    !> series needs no power function, and stays accurate as gamma nears 1.
    pure subroutine expand(gamma, series)
        real(real64), intent(in) :: gamma(lanes)
        real(real64), intent(out) :: series(lanes, 0:terms - 1)
        integer :: k
        real(real64), parameter :: inverse(terms - 1) = [(1.0_real64/k, k=1, terms - 1)]

        series(:, 0) = 1
        do k = 1, terms - 1
            series(:, k) = series(:, k - 1)*((1 - (k - 1)*(gamma - 1))*inverse(k))
        end do
    end subroutine expand

    !> One step, a tile of cells at a time.
    !>
    !> `least` is positive if all of `old`'s densities and pressures are. `slack` is negative if a
    !> wave crosses more than one cell.
    pure subroutine advance(settings, gamma, series, n, old, new, least, slack)
        type(scheme), intent(in) :: settings
        real(real64), intent(in) :: gamma(lanes), series(lanes, 0:terms - 1)
        integer, intent(in) :: n
        real(real64), intent(in) :: old(lanes, 3, 0:n + 1)
        real(real64), intent(inout) :: new(lanes, 3, 0:n + 1)
        real(real64), intent(out) :: least(lanes), slack(lanes)
        integer, parameter :: tile = 32
        ! West and east hold rho and p at a cell's faces.
        real(real64), dimension(lanes, 2, 0:tile + 1) :: west, east
        real(real64) :: v(lanes, 0:tile + 1), weight(lanes, 0:tile + 1), flux(lanes, 3, 0:tile)
        real(real64) :: ratio, drop, unused(lanes)
        integer :: done, m, i, j, lane

        ratio = settings%ratio
        drop = settings%drop
        least = 1
        slack = 0
        do done = 0, n - 1, tile
            m = min(tile, n - done)
            call reconstruct(settings, gamma, series, m + 2, old(:, :, done:done + m + 1), west, &
                             east, v, weight, least, slack)
            if (settings%hydrostatic .and. done == 0) east(:, :, 0) = west(:, :, 1)
            if (settings%hydrostatic .and. done + m == n) west(:, :, m + 1) = east(:, :, m)
            do i = 0, m
                !$omp simd
                do lane = 1, lanes
                    call flux_hllc(gamma(lane), east(lane, 1, i), v(lane, i), 0.0_real64, &
                                   east(lane, 2, i), west(lane, 1, i + 1), v(lane, i + 1), &
                                   0.0_real64, west(lane, 2, i + 1), flux(lane, 1, i), &
                                   flux(lane, 2, i), unused(lane), flux(lane, 3, i))
                end do
            end do
            do i = 1, m
                j = done + i
                !$omp simd
                do lane = 1, lanes
                    new(lane, 1, j) = old(lane, 1, j) &
                                      - ratio*(flux(lane, 1, i) - flux(lane, 1, i - 1))
                    new(lane, 2, j) = old(lane, 2, j) - ratio*weight(lane, i) &
                                      - ratio*(flux(lane, 2, i) - flux(lane, 2, i - 1))
                    new(lane, 3, j) = old(lane, 3, j) - ratio*drop*old(lane, 2, j) &
                                      - ratio*(flux(lane, 3, i) - flux(lane, 3, i - 1))
                end do
            end do
        end do
    end subroutine advance

    !> Each of n cells' values at its faces, its velocity, and its weight.
    pure subroutine reconstruct(settings, gammas, series, n, u, west, east, v, weight, least, slack)
        type(scheme), intent(in) :: settings
        real(real64), intent(in) :: gammas(lanes), series(lanes, 0:terms - 1)
        integer, intent(in) :: n
        real(real64), intent(in) :: u(lanes, 3, n)
        real(real64), intent(out) :: west(lanes, 2, n), east(lanes, 2, n)
        real(real64), intent(out) :: v(lanes, n), weight(lanes, n)
        real(real64), intent(inout) :: least(lanes), slack(lanes)
        real(real64) :: ratio, drop, gamma, rho, heat, inverse, p, room, z, even, odd
        integer :: i, k, lane

        ratio = settings%ratio
        drop = settings%drop
        ! Two short passes overlap their chains of dependent operations better than a long one.
        ! The first leaves p and z in `east`.
        do i = 1, n
            !$omp simd private(gamma, rho, heat, inverse, p, room)
            do lane = 1, lanes
                gamma = gammas(lane)
                rho = u(lane, 1, i)
                ! One division gives both 1/rho and 1/p, by way of heat = rho p.
                heat = (gamma - 1)*(rho*u(lane, 3, i) - u(lane, 2, i)**2/2)
                inverse = 1/(gamma*rho*heat)
                v(lane, i) = u(lane, 2, i)*(gamma*heat*inverse)
                p = heat*(gamma*heat*inverse)
                least(lane) = min(least(lane), rho, heat)
                room = 1 - ratio*abs(v(lane, i))
                slack(lane) = min(slack(lane), rho*room*abs(room) - ratio**2*gamma*p)
                ! Where the pressure cannot bear the cell's own weight, its atmosphere would be far
                ! thinner than the cell. The cell is then constant, with the plain source term.
                weight(lane, i) = merge(drop*rho, 0.0_real64, drop*rho > p)
                east(lane, 1, i) = p
                east(lane, 2, i) = (drop*rho - weight(lane, i))*(rho*rho/2)*inverse
            end do
        end do
        do i = 1, n
            !$omp simd private(p, z, even, odd)
            do lane = 1, lanes
                p = east(lane, 1, i)
                z = east(lane, 2, i)
                even = series(lane, terms - 2)
                odd = series(lane, terms - 1)
                !GCC$ unroll 10
                do k = terms - 4, 0, -2
                    even = series(lane, k) + z*z*even
                    odd = series(lane, k + 1) + z*z*odd
                end do
                west(lane, 1, i) = u(lane, 1, i)*(even + z*odd)
                east(lane, 1, i) = u(lane, 1, i)*(even - z*odd)
                west(lane, 2, i) = (even + z*odd)*(p + p*((gammas(lane) - 1)*z))
                east(lane, 2, i) = (even - z*odd)*(p - p*((gammas(lane) - 1)*z))
                weight(lane, i) = weight(lane, i) + (west(lane, 2, i) - east(lane, 2, i))
            end do
        end do
    end subroutine reconstruct

    include "hllc.inc"

end module euler_gravity
