!> Moves periodic grid functions half a cell, by trigonometric interpolation.
!>
!> Mode k of n is multiplied by exp(-i pi k/n). A real function has no shifted Nyquist mode, so
!> that mode is left as it is: the map is then orthogonal, and white noise stays white.
module half_shift
    use, intrinsic :: iso_fortran_env, only: real64
    use streams, only: lanes
    implicit none (type, external)
    private
    public :: plan_shift, shift_right

    type, public :: shift_plan
        !> exp(-2 pi i j/n) for j < n/2.
        complex(real64), allocatable :: twiddle(:)
        !> Each mode's multiplier over n, in the bit-reversed order that the transform leaves.
        complex(real64), allocatable :: factor(:)
    end type shift_plan

contains

    !> Prepare for n points, a power of two. `failure` is the status of the allocation.
    pure subroutine plan_shift(n, plan, failure)
        integer, intent(in) :: n
        type(shift_plan), intent(out) :: plan
        integer, intent(out) :: failure
        real(real64), parameter :: pi = acos(-1.0_real64)
        integer :: j, bit, k

        allocate (plan%twiddle(0:n/2 - 1), plan%factor(0:n - 1), stat=failure)
        if (failure /= 0) return
        do j = 0, n - 1
            if (j < n/2) plan%twiddle(j) = exp(cmplx(0, -2*pi*j/n, real64))
            k = 0
            do bit = 0, trailz(n) - 1
                k = 2*k + ibits(j, bit, 1)
            end do
            if (2*k == n) k = 0
            if (2*k > n) k = k - n
            plan%factor(j) = exp(cmplx(0, -pi*k/n, real64))/n
        end do
    end subroutine plan_shift

    !> Replace f(x) by f(x - 1/2). `imaginary` is work space.
    pure subroutine shift_right(plan, n, values, imaginary)
        type(shift_plan), intent(in) :: plan
        integer, intent(in) :: n
        real(real64), intent(inout) :: values(lanes, 0:n - 1)
        real(real64), intent(out) :: imaginary(lanes, 0:n - 1)
        complex(real64) :: w
        real(real64) :: re, im
        integer :: stage, span, j, low, high, lane

        imaginary = 0
        do stage = trailz(n) - 1, 0, -1  ! forward, by decimation in frequency
            span = 2**stage
            do j = 0, span - 1
                w = plan%twiddle(j*(n/(2*span)))
                do low = j, n - 1, 2*span
                    high = low + span
                    !$omp simd private(re, im)
                    do lane = 1, lanes
                        re = values(lane, low) - values(lane, high)
                        im = imaginary(lane, low) - imaginary(lane, high)
                        values(lane, low) = values(lane, low) + values(lane, high)
                        imaginary(lane, low) = imaginary(lane, low) + imaginary(lane, high)
                        values(lane, high) = re*w%re - im*w%im
                        imaginary(lane, high) = re*w%im + im*w%re
                    end do
                end do
            end do
        end do
        do j = 0, n - 1
            w = plan%factor(j)
            !$omp simd private(re)
            do lane = 1, lanes
                re = values(lane, j)*w%re - imaginary(lane, j)*w%im
                imaginary(lane, j) = values(lane, j)*w%im + imaginary(lane, j)*w%re
                values(lane, j) = re
            end do
        end do
        do stage = 0, trailz(n) - 1  ! back, by decimation in time
            span = 2**stage
            do j = 0, span - 1
                w = plan%twiddle(j*(n/(2*span)))
                do low = j, n - 1, 2*span
                    high = low + span
                    !$omp simd private(re, im)
                    do lane = 1, lanes
                        re = values(lane, high)*w%re + imaginary(lane, high)*w%im
                        im = imaginary(lane, high)*w%re - values(lane, high)*w%im
                        values(lane, high) = values(lane, low) - re
                        imaginary(lane, high) = imaginary(lane, low) - im
                        values(lane, low) = values(lane, low) + re
                        imaginary(lane, low) = imaginary(lane, low) + im
                    end do
                end do
            end do
        end do
    end subroutine shift_right

end module half_shift
