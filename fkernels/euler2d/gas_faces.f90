!> The primitive states at the four faces of a row's cells, from that row and its two neighbours.
!>
!> The row itself has a ghost cell at each end. See gas_rows for the shapes.
module gas_faces
    use, intrinsic :: iso_fortran_env, only: int32, real32, wp => real64
    use gas_rows, only: first
    implicit none (type, external)
    private
    public :: faces_weno, faces_hancock

    !> A face's density and pressure are at least this share of its cell's, and so positive.
    real(wp), parameter :: least = 0.25_wp

contains

    !> Jiang and Shu's third-order WENO, from rows that hold HALF the primitive variables.
    !>
    !> The epsilon of the weights is (`fineness` times the cell's density, pressure or sound
    !> speed)^2. It has no units, and with `fineness` = 1/cells keeps third order at extrema.
    pure subroutine faces_weno(last, n, fineness, below, here, above, west, east, south, north)
        integer, intent(in) :: last, n
        real(wp), intent(in) :: fineness
        real(wp), intent(in) :: below(first:last, 6), here(first:last, 6), above(first:last, 6)
        real(wp), intent(inout) :: west(first:last, 4), east(first:last, 4)
        real(wp), intent(inout) :: south(first:last, 4), north(first:last, 4)
        real(wp) :: small, low, high, floor
        integer :: i, k

        do k = 1, 4, 3
            !$omp simd private(small, low, high, floor)
            do i = 1, n
                small = (fineness*here(i, k))**2
                floor = 2*least*here(i, k)
                call weno(small, here(i - 1, k), here(i, k), here(i + 1, k), low, high)
                west(i, k) = max(low, floor)
                east(i, k) = max(high, floor)
                call weno(small, below(i, k), here(i, k), above(i, k), low, high)
                south(i, k) = max(low, floor)
                north(i, k) = max(high, floor)
            end do
        end do
        do k = 2, 3
            !$omp simd private(small)
            do i = 1, n
                small = (fineness/2*here(i, 5))**2
                call weno(small, here(i - 1, k), here(i, k), here(i + 1, k), west(i, k), east(i, k))
                call weno(small, below(i, k), here(i, k), above(i, k), south(i, k), north(i, k))
            end do
        end do
    end subroutine faces_weno

    !> A cell's values at its two ends, from half of three averages and a quarter of epsilon.
    !>
    !> Each is the mean of the two cells at that face, plus the second difference times the weight
    !> of the far stencil. Halves save two multiplications, and the two weights share a division.
    pure subroutine weno(small, before, middle, after, low, high)
        real(wp), intent(in) :: small, before, middle, after
        real(wp), intent(out) :: low, high
        real(wp) :: a, b, rough_a, rough_b, sum_low, sum_high, bend, unit

        a = middle - before
        b = after - middle
        rough_a = small + a*a
        rough_b = small + b*b
        if (wp == real32) then  ! Eighth powers would leave its range. Any common factor cancels.
            unit = rough_reciprocal(real(rough_a + rough_b, real32))
            rough_a = unit*rough_a
            rough_b = unit*rough_b
        end if
        rough_a = rough_a**2
        rough_b = rough_b**2
        sum_low = (rough_a + rough_b) + rough_b
        sum_high = (rough_a + rough_b) + rough_a
        bend = (a - b)/(sum_low*sum_high)
        low = (middle + before) + bend*(rough_a*sum_high)
        high = (middle + after) + bend*(rough_b*sum_low)
    end subroutine weno

    !> Within an eighth of 1/x, for a positive x, by negating its exponent.
    pure real(real32) function rough_reciprocal(x)
        real(real32), intent(in) :: x

        rough_reciprocal = transfer(254*2**23 - transfer(x, 0_int32), x)
    end function rough_reciprocal

    !> Limited linear cells, moved on by half a step as in MUSCL-Hancock. `ratio` is dt/(dx, dy).
    pure subroutine faces_hancock(last, n, gamma, ratio, below, here, above, &
                                  west, east, south, north)
        integer, intent(in) :: last, n
        real(wp), intent(in) :: gamma, ratio(2)
        real(wp), intent(in) :: below(first:last, 6), here(first:last, 6), above(first:last, 6)
        real(wp), intent(inout) :: west(first:last, 4), east(first:last, 4)
        real(wp), intent(inout) :: south(first:last, 4), north(first:last, 4)
        real(wp) :: rx, ry, ux, uy, vx, vy, px, py, cx, cy, spread, middle, floor
        integer :: i

        !$omp simd private(rx, ry, ux, uy, vx, vy, px, py, cx, cy, spread, middle, floor)
        do i = 1, n
            rx = half_slope(here(i, 1) - here(i - 1, 1), here(i + 1, 1) - here(i, 1))
            ux = half_slope(here(i, 2) - here(i - 1, 2), here(i + 1, 2) - here(i, 2))
            vx = half_slope(here(i, 3) - here(i - 1, 3), here(i + 1, 3) - here(i, 3))
            px = half_slope(here(i, 4) - here(i - 1, 4), here(i + 1, 4) - here(i, 4))
            ry = half_slope(here(i, 1) - below(i, 1), above(i, 1) - here(i, 1))
            uy = half_slope(here(i, 2) - below(i, 2), above(i, 2) - here(i, 2))
            vy = half_slope(here(i, 3) - below(i, 3), above(i, 3) - here(i, 3))
            py = half_slope(here(i, 4) - below(i, 4), above(i, 4) - here(i, 4))
            cx = ratio(1)*here(i, 2)
            cy = ratio(2)*here(i, 3)
            spread = ratio(1)*ux + ratio(2)*vy

            middle = here(i, 1) - cx*rx - cy*ry - here(i, 1)*spread
            floor = least*here(i, 1)
            west(i, 1) = max(middle - rx, floor)
            east(i, 1) = max(middle + rx, floor)
            south(i, 1) = max(middle - ry, floor)
            north(i, 1) = max(middle + ry, floor)
            middle = here(i, 2) - cx*ux - cy*uy - ratio(1)*here(i, 6)*px
            west(i, 2) = middle - ux
            east(i, 2) = middle + ux
            south(i, 2) = middle - uy
            north(i, 2) = middle + uy
            middle = here(i, 3) - cx*vx - cy*vy - ratio(2)*here(i, 6)*py
            west(i, 3) = middle - vx
            east(i, 3) = middle + vx
            south(i, 3) = middle - vy
            north(i, 3) = middle + vy
            middle = here(i, 4) - cx*px - cy*py - gamma*here(i, 4)*spread
            floor = least*here(i, 4)
            west(i, 4) = max(middle - px, floor)
            east(i, 4) = max(middle + px, floor)
            south(i, 4) = max(middle - py, floor)
            north(i, 4) = max(middle + py, floor)
        end do
    end subroutine faces_hancock

    include "limiter.inc"

end module gas_faces
