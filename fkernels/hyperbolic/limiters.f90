!> Limited slopes, for piecewise linear reconstruction.
module limiters
    use, intrinsic :: iso_fortran_env, only: real64
    implicit none (type, external)
    private
    public :: limited_slopes

contains

    !> Van Leer's monotonised central change of u across each of n cells, given one more each side.
    pure subroutine limited_slopes(n, u, slopes)
        integer, intent(in) :: n
        real(real64), intent(in) :: u(0:n + 1)
        real(real64), intent(out) :: slopes(n)
        real(real64) :: left, right, central
        integer :: i

        !$omp simd private(left, right, central)
        do i = 1, n
            left = u(i) - u(i - 1)
            right = u(i + 1) - u(i)
            central = (left + right)/2
            slopes(i) = max(min(2*min(left, right), central), 0.0_real64) &
                        + min(max(2*max(left, right), central), 0.0_real64)
        end do
    end subroutine limited_slopes

end module limiters
