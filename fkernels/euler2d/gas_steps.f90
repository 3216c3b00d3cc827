!> The time steps of one sample of the two-dimensional Euler equations, and their fall-backs.
module gas_steps
    use, intrinsic :: iso_fortran_env, only: int8, int32, int64, real64, wp => real64
    use gas_rows, only: crossing_rate, first
    use gas_sweep, only: gas_grid, gas_stage, hancock, inside, scratch_variables, sweep
    use gas_update, only: is_physical
    use runtime, only: halted, status_ok, status_halted, status_not_positive, status_too_many_steps
    implicit none (type, external)
    private
    public :: evolve, state_copies

    !> dt (|u| + c)/dx + dt (|v| + c)/dy, where that is largest. Python's Euler2D has it too.
    real(wp), parameter :: courant = 0.9_wp
    real(wp), parameter :: most_steps = 2.0_wp**32
    integer, parameter :: most_halvings = 10

contains

    !> A stage never overwrites what it reads, so that it can be taken again.
    pure integer function state_copies(grid)
        type(gas_grid), intent(in) :: grid

        state_copies = merge(2, 3, grid%scheme == hancock)
    end function state_copies

    !> Advance the conserved variables `u` by `duration`, on a thread for each of `bands`.
    !>
    !> `counts` are the steps taken, the times that a cell fell back to first order, and the times
    !> that a step was halved. The last three arguments are work space.
    subroutine evolve(control, grid, bands, duration, u, status, counts, states, flat, scratch)
        integer(int32), intent(in) :: control(2)
        type(gas_grid), intent(in) :: grid
        integer, intent(in) :: bands
        real(real64), intent(in) :: duration
        real(real64), intent(inout) :: u(grid%cells(1), grid%cells(2), 4)
        integer(int32), intent(out) :: status
        integer(int64), intent(out) :: counts(3)
        real(wp), intent(inout) :: states(first:grid%last, 4, grid%cells(2), state_copies(grid))
        integer(int8), intent(inout) :: flat(grid%cells(1), grid%cells(2))
        real(wp), intent(inout) :: scratch(first:grid%last, scratch_variables, bands)
        real(real64) :: remaining  ! Single precision would lose the last digits of every step.
        real(wp) :: rate, dt
        integer :: j, now, halvings

        counts = 0
        status = status_not_positive
        if (.not. all(abs(u) <= huge(dt))) return
        flat = 0
        scratch = 0
        now = 1
        rate = 0
        do j = 1, grid%cells(2)
            associate (row => states(1:grid%cells(1), :, j, now))
                row = real(u(:, j, :), wp)
                if (.not. all(is_physical(row(:, 1), row(:, 2), row(:, 3), row(:, 4)))) return
            end associate
            rate = max(rate, crossing_rate(grid%last, grid%cells(1), grid%gamma, grid%widths, &
                                           states(:, :, j, now)))
        end do

        status = status_ok
        remaining = duration
        do while (real(remaining, wp) > 0)
            if (.not. remaining*rate <= courant*most_steps) then
                status = status_too_many_steps
                return
            end if
            ! Only the last step is shortened, which keeps the result continuous in the data.
            dt = min(courant/rate, real(remaining, wp))
            do halvings = 0, most_halvings
                call take_step(now, 3 - now)
                if (status /= status_not_positive) exit
                dt = dt/2
            end do
            if (status /= status_ok) return
            counts(1) = counts(1) + 1
            counts(3) = counts(3) + halvings
            remaining = merge(remaining - dt, 0.0_real64, dt < real(remaining, wp))
            now = 3 - now
        end do
        do j = 1, grid%cells(2)
            u(:, j, :) = states(1:grid%cells(1), :, j, now)
        end do

    contains

        !> From copy `from` of the state to copy `to`: in one stage, or in Shu and Osher's three.
        subroutine take_step(from, to)
            integer, intent(in) :: from, to

            call take_stage(gas_stage(dt, 1, grid%scheme == hancock), from, from, to)
            if (grid%scheme == hancock .or. status /= status_ok) return
            call take_stage(gas_stage(dt, 0.25_wp, .false.), from, to, 3)
            if (status /= status_ok) return
            call take_stage(gas_stage(dt, 2/3.0_wp, .true.), from, 3, to)
        end subroutine take_step

        !> Sweep, and while some cell is not physical, make it and its neighbours flat and repeat.
        subroutine take_stage(planned, start, old, new)
            type(gas_stage), intent(in) :: planned
            integer, intent(in) :: start, old, new
            type(gas_stage) :: stage
            integer :: flattened
            logical :: physical

            stage = planned
            do
                status = status_halted
                if (halted(control)) exit
                call sweep_bands(grid, stage, bands, flat, states(:, :, :, start), &
                                 states(:, :, :, old), states(:, :, :, new), scratch, &
                                 physical, rate)
                status = merge(status_ok, status_not_positive, physical)
                if (physical) exit
                call flatten_failures(grid, states(:, :, :, new), flat, flattened)
                if (flattened == 0) exit
                counts(2) = counts(2) + flattened
                stage%falls_back = .true.
            end do
            if (stage%falls_back) flat = 0
        end subroutine take_stage

    end subroutine evolve

    !> `sweep` over the whole grid.
    subroutine sweep_bands(grid, stage, bands, flat, start, old, new, scratch, physical, rate)
        type(gas_grid), intent(in) :: grid
        type(gas_stage), intent(in) :: stage
        integer, intent(in) :: bands
        integer(int8), contiguous, intent(in) :: flat(:, :)
        real(wp), contiguous, intent(in) :: start(:, :, :), old(:, :, :)
        real(wp), contiguous, intent(inout) :: new(:, :, :), scratch(:, :, :)
        logical, intent(out) :: physical
        real(wp), intent(out) :: rate
        real(wp) :: rates(bands)
        logical :: fine(bands)
        integer :: band

        if (bands == 1) then  ! Even a team of one takes a tenth of a small grid's stage to start.
            call sweep_band(1)
        else
            !$omp parallel do num_threads(bands)
            do band = 1, bands
                call sweep_band(band)
            end do
        end if
        physical = all(fine)
        rate = maxval(rates)

    contains

        subroutine sweep_band(k)
            integer, intent(in) :: k

            call sweep(grid, stage, (k - 1)*grid%cells(2)/bands + 1, k*grid%cells(2)/bands, flat, &
                       start, old, new, scratch(:, :, k), fine(k), rates(k))
        end subroutine sweep_band

    end subroutine sweep_bands

    !> Make the cells of `u` that are not physical flat, with their four neighbours.
    !>
    !> All four fluxes of such a cell are then of first order. `flattened` counts the newly flat.
    pure subroutine flatten_failures(grid, u, flat, flattened)
        type(gas_grid), intent(in) :: grid
        real(wp), intent(in) :: u(first:grid%last, 4, grid%cells(2))
        integer(int8), intent(inout) :: flat(grid%cells(1), grid%cells(2))
        integer, intent(out) :: flattened
        integer :: i, j, k

        flattened = -count(flat /= 0)
        do j = 1, grid%cells(2)
            do i = 1, grid%cells(1)
                if (is_physical(u(i, 1, j), u(i, 2, j), u(i, 3, j), u(i, 4, j))) cycle
                do k = -1, 1
                    flat(inside(grid, 1, i + k), j) = 1
                    flat(i, inside(grid, 2, j + k)) = 1
                end do
            end do
        end do
        flattened = flattened + count(flat /= 0)
    end subroutine flatten_failures

end module gas_steps
