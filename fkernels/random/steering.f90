!> Lets given normals decide white noise along a few directions, and leaves it white.
!>
!> A direction is a unit shape in space times weights w(n) in time. At step n the noise's component
!> a along the shape is rotated with a value h that is held over from the step before:
!>
!>     a <- c a + s h,   h <- c h - s a,   where s = w(n)/|w(n:)| and c = sqrt(1 - s^2).
!>
!> Rotations keep normals independent, whatever s is. With this s, the sum of w(n) a(n) over all
!> steps is |w| times the first h. pyuq/random/steering.py makes the shapes and the sines.
module steering
    use, intrinsic :: iso_fortran_env, only: real64
    use streams, only: lanes
    implicit none (type, external)
    private
    public :: steer, hold

contains

    !> The first held values of the samples after `done`. Spare lanes repeat the last sample.
    pure subroutine hold(leading, done, held)
        real(real64), intent(in) :: leading(:, :)
        integer, intent(in) :: done
        real(real64), intent(out) :: held(lanes, size(leading, 2))
        integer :: lane

        do lane = 1, lanes
            held(lane, :) = leading(min(done + lane, size(leading, 1)), :)
        end do
    end subroutine hold

    !> One step's noise z on n nodes. The first direction acts last, so no other disturbs it.
    pure subroutine steer(n, directions, shapes, sines, held, z)
        integer, intent(in) :: n, directions
        real(real64), intent(in) :: shapes(n, directions), sines(directions)
        real(real64), intent(inout) :: held(lanes, directions), z(lanes, n)
        real(real64) :: along(lanes), change(lanes), cosine
        integer :: k, j, lane

        do k = directions, 1, -1
            if (.not. abs(sines(k)) > 0) cycle
            along = 0
            do j = 1, n
                !$omp simd
                do lane = 1, lanes
                    along(lane) = along(lane) + shapes(j, k)*z(lane, j)
                end do
            end do
            cosine = sqrt(1 - sines(k)**2)
            change = (cosine - 1)*along + sines(k)*held(:, k)
            held(:, k) = cosine*held(:, k) - sines(k)*along
            do j = 1, n
                !$omp simd
                do lane = 1, lanes
                    z(lane, j) = z(lane, j) + shapes(j, k)*change(lane)
                end do
            end do
        end do
    end subroutine steer

end module steering
