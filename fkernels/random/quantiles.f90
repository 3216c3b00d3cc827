!> A law's quantiles from a table of polynomials, which pyuq/inputs/tables.py makes.
module quantiles
    use, intrinsic :: iso_fortran_env, only: int64, real64
    implicit none (type, external)
    private
    public :: look_up_quantiles

    integer, parameter :: shift = 52 - 4  ! The first four bits of a mantissa choose its piece.

contains

    !> Pieces are counted from 1/2 outwards, by the leading bits of u or of 1 - u, and the last
    !> serves all beyond it. Each has a polynomial of degree 7, on [-1, 1].
    pure subroutine look_up_quantiles(n, pieces, u, table, x)
        !f2py threadsafe
        integer, intent(in) :: n, pieces
        real(real64), intent(in) :: u(n), table(8, 2, pieces)
        real(real64), intent(out) :: x(n)
        integer(int64), parameter :: half = transfer(0.5_real64, 0_int64)
        integer(int64) :: bits
        real(real64) :: s, value
        integer :: i, k, piece, side

        do i = 1, n
            side = merge(1, 2, u(i) < 0.5_real64)
            bits = transfer(min(u(i), 1 - u(i)), bits)
            piece = int(max(min(shifta(half, shift) - shifta(bits, shift), int(pieces, int64)), &
                            0_int64))
            piece = merge(pieces, piece, piece == 0)
            s = real(ibits(bits, 0, shift), real64)*2.0_real64**(1 - shift) - 1
            value = table(8, side, piece)
            do k = 7, 1, -1
                value = value*s + table(k, side, piece)
            end do
            x(i) = value
        end do
    end subroutine look_up_quantiles

end module quantiles
