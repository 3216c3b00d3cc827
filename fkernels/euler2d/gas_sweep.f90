!> One stage of the two-dimensional Euler equations on a band of rows.
!>
!> The band is swept upwards, so that only a few rows of faces and fluxes exist, and stay in cache.
!> A row's result does not depend on where its band begins or ends.
module gas_sweep
    use, intrinsic :: iso_fortran_env, only: int8, wp => real64
    use gas_faces, only: faces_hancock, faces_weno
    use gas_rows, only: crossing_rate, first, fluxes_along, primitives
    use gas_update, only: update_row
    implicit none (type, external)
    private
    public :: sweep, inside

    integer, parameter, public :: weno3 = 1, hancock = 2  ! as in pyuq/models/euler2d/euler_2d.py
    integer, parameter, public :: scratch_variables = 50

    type, public :: gas_grid
        integer :: cells(2)
        integer :: last  ! of a row's storage
        real(wp) :: widths(2)
        logical :: periodic(2)  ! or else outflow
        real(wp) :: gamma
        integer :: scheme
    end type gas_grid

    type, public :: gas_stage
        real(wp) :: dt
        real(wp) :: weight  ! see update_row
        logical :: ends_step  ! so the next step's size is wanted
        logical :: falls_back = .false.  ! so some cells are flat
    end type gas_stage

contains

    !> The cell that stands for number i along an axis, where i may lie beyond the sides.
    pure integer function inside(grid, axis, i)
        type(gas_grid), intent(in) :: grid
        integer, intent(in) :: axis, i

        inside = min(max(i, 1), grid%cells(axis))
        if (inside /= i .and. grid%periodic(axis)) inside = modulo(i - 1, grid%cells(axis)) + 1
    end function inside

    !> Update rows `low` to `high` of `new`. Cells where `flat` is not 0 are of first order.
    !>
    !> If the rows come out `physical` and end a step, `rate` is their largest crossing_rate.
    !> `scratch` must hold finite numbers.
    subroutine sweep(grid, stage, low, high, flat, start, old, new, scratch, physical, rate)
        use, intrinsic :: ieee_arithmetic, only: ieee_get_underflow_mode, ieee_set_underflow_mode, &
                                                 ieee_support_underflow_control
        type(gas_grid), intent(in) :: grid
        type(gas_stage), intent(in) :: stage
        integer, intent(in) :: low, high
        integer(int8), intent(in) :: flat(grid%cells(1), grid%cells(2))
        real(wp), intent(in) :: start(first:grid%last, 4, grid%cells(2))
        real(wp), intent(in) :: old(first:grid%last, 4, grid%cells(2))
        real(wp), intent(inout) :: new(first:grid%last, 4, grid%cells(2))
        real(wp), intent(inout) :: scratch(first:grid%last, scratch_variables)
        logical, intent(out) :: physical
        real(wp), intent(out) :: rate
        logical :: gradual

        ! Ahead of a wave, a velocity decays through the subnormal numbers, which can be very slow.
        if (ieee_support_underflow_control(rate)) then
            call ieee_get_underflow_mode(gradual)
            call ieee_set_underflow_mode(.false.)
        end if
        call sweep_rows(grid%last, grid%cells(1), w=scratch(:, 1:18), west=scratch(:, 19:22), &
                        east=scratch(:, 23:26), south=scratch(:, 27:30), north=scratch(:, 31:38), &
                        along=scratch(:, 39:42), upward=scratch(:, 43:46), spare=scratch(:, 47:50))
        if (ieee_support_underflow_control(rate)) call ieee_set_underflow_mode(gradual)

    contains

        subroutine sweep_rows(last, n, w, west, east, south, north, along, upward, spare)
            integer, intent(in) :: last, n
            real(wp), intent(inout) :: w(first:last, 6, 0:2), north(first:last, 4, 0:1)
            real(wp), dimension(first:last, 4), intent(inout) :: west, east, south, along, &
                                                                     upward, spare
            real(wp) :: ratio(2), factor
            integer :: j, below, here, above, now
            logical :: fine

            ratio = stage%dt/grid%widths
            factor = merge(0.5_wp, 1.0_wp, grid%scheme == weno3)
            physical = .true.
            rate = 0
            do j = low - 3, high + 1  ! Row j gets its faces, and the row below it is updated.
                below = modulo(j - 1, 3)
                here = modulo(j, 3)
                above = modulo(j + 1, 3)
                now = modulo(j, 2)
                call primitives(last, n, grid%gamma, factor, old(:, :, inside(grid, 2, j + 1)), &
                                w(:, :, above))
                w(0, 1:5, above) = w(inside(grid, 1, 0), 1:5, above)
                w(n + 1, 1:5, above) = w(inside(grid, 1, n + 1), 1:5, above)
                if (j < low - 1) cycle

                if (grid%scheme == weno3) then
                    call faces_weno(last, n, 1.0_wp/maxval(grid%cells), w(:, :, below), &
                                    w(:, :, here), w(:, :, above), west, east, south, &
                                    north(:, :, now))
                else
                    call faces_hancock(last, n, grid%gamma, ratio, w(:, :, below), w(:, :, here), &
                                       w(:, :, above), west, east, south, north(:, :, now))
                end if
                if (stage%falls_back) then
                    call flatten(last, n, flat(:, inside(grid, 2, j)), factor, w(:, :, here), &
                                 west, east, south, north(:, :, now))
                end if

                if (j == low) then
                    ! Only the flux is wanted. The same loop must make it as in the band below.
                    call update_row(last, n, grid%gamma, 0.0_wp, ratio, w(:, 5, below), &
                                    w(:, 5, here), north(:, :, 1 - now), south, along, upward, &
                                    start(:, :, j), old(:, :, j), spare, fine)
                else if (j > low) then
                    call update_row(last, n, grid%gamma, stage%weight, ratio, w(:, 5, below), &
                                    w(:, 5, here), north(:, :, 1 - now), south, along, upward, &
                                    start(:, :, j - 1), old(:, :, j - 1), new(:, :, j - 1), fine)
                    physical = physical .and. fine
                    if (physical .and. stage%ends_step) then
                        rate = max(rate, crossing_rate(last, n, grid%gamma, grid%widths, &
                                                       new(:, :, j - 1)))
                    end if
                end if
                if (low <= j .and. j <= high) then
                    call row_fluxes(grid, last, n, factor, w(:, :, here), west, east, along)
                end if
            end do
        end subroutine sweep_rows

    end subroutine sweep

    !> Give flat cells their own state at every face. `w` is `factor` times the primitive variables.
    pure subroutine flatten(last, n, flat, factor, w, west, east, south, north)
        integer, intent(in) :: last, n
        integer(int8), intent(in) :: flat(n)
        real(wp), intent(in) :: factor, w(first:last, 6)
        real(wp), dimension(first:last, 4), intent(inout) :: west, east, south, north
        integer :: i

        do i = 1, n
            if (flat(i) == 0) cycle
            west(i, :) = w(i, 1:4)/factor
            east(i, :) = west(i, :)
            south(i, :) = west(i, :)
            north(i, :) = west(i, :)
        end do
    end subroutine flatten

    !> The fluxes through the n + 1 faces along a row, its two ends among them.
    pure subroutine row_fluxes(grid, last, n, factor, w, west, east, along)
        type(gas_grid), intent(in) :: grid
        integer, intent(in) :: last, n
        real(wp), intent(in) :: factor, w(first:last, 6)
        real(wp), dimension(first:last, 4), intent(inout) :: west, east, along

        if (grid%periodic(1)) then
            east(0, :) = east(n, :)
            call fluxes_along(last, n, grid%gamma, w(:, 5), west, east, along)
            along(n + 1, :) = along(1, :)
            return
        end if
        ! Beyond an outflow side lie copies of the last cell, which have no slope along the row.
        if (grid%scheme == weno3) then
            east(0, :) = w(1, 1:4)/factor
            west(n + 1, :) = w(n, 1:4)/factor
        else  ! Nor has the last cell then, and the copies move on by half a step as it does.
            east(0, :) = west(1, :)
            west(n + 1, :) = east(n, :)
        end if
        call fluxes_along(last, n + 1, grid%gamma, w(:, 5), west, east, along)
    end subroutine row_fluxes

end module gas_sweep
