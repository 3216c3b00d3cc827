!> Makes one uniform on (0, 1) from two, for a coarse cell or step that covers two fine ones.
!>
!> Each coupling takes a statistic of the pair and applies that statistic's distribution function,
!> so the result is uniform again and the coarse solve keeps its law.
module uniform_coupling
    use, intrinsic :: iso_fortran_env, only: real64
    implicit none (type, external)
    private
    public :: join_pairs, coarsen_uniforms

    ! pyuq/models/hyperbolic/pieces.py has the same numbers.
    integer, parameter, public :: coupling_maximum = 1, coupling_sum = 2

contains

    !> coarse(:, j) from fine(:, 2j - 1) and fine(:, 2j). An odd last column is left out.
    subroutine coarsen_uniforms(coupling, rows, columns, fine, coarse)
        !f2py threadsafe
        integer, intent(in) :: coupling, rows, columns
        real(real64), intent(in) :: fine(rows, columns)
        real(real64), intent(out) :: coarse(rows, columns/2)

        call join_pairs(coupling, rows, columns/2, fine, coarse)
    end subroutine coarsen_uniforms

    pure subroutine join_pairs(coupling, rows, pairs, fine, coarse)
        integer, intent(in) :: coupling, rows, pairs
        real(real64), intent(in) :: fine(rows, 2, pairs)
        real(real64), intent(out) :: coarse(rows, pairs)

        if (coupling == coupling_maximum) then
            coarse = max(fine(:, 1, :), fine(:, 2, :))**2
        else
            coarse = triangular(fine(:, 1, :) + fine(:, 2, :))
        end if
    end subroutine join_pairs

    !> The distribution function of a sum of two uniforms.
    elemental real(real64) function triangular(s)
        real(real64), intent(in) :: s

        triangular = merge(s*s/2, 1 - (2 - s)**2/2, s < 1)
    end function triangular

end module uniform_coupling
