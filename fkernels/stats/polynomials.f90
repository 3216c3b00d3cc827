!> Evaluates sparse polynomials whose one-dimensional factors are held as tables.
module polynomials
    use, intrinsic :: iso_fortran_env, only: real64
    implicit none (type, external)
    private
    public :: polynomial_values

contains

    !> values(:, i) is the sum over the terms t of coefficients(:, fold(i) + 1, t) times the product
    !> over the inputs j of tables(degrees(j, t), :, law(j) + 1) at uniforms(i, j).
    !>
    !> A degree of 0 gives 1. A table is linear on each of the cells of pyuq/random/cells.py.
    pure subroutine polynomial_values(samples, inputs, terms, folds, components, top, nodes, laws, &
                                      uniforms, fold, degrees, coefficients, tables, law, values)
        !f2py threadsafe
        integer, intent(in) :: samples, inputs, terms, folds, components, top, nodes, laws
        real(real64), intent(in) :: uniforms(samples, inputs), tables(top, nodes, laws)
        integer, intent(in) :: fold(samples), degrees(inputs, terms), law(inputs)
        real(real64), intent(in) :: coefficients(components, folds, terms)
        real(real64), intent(out) :: values(components, samples)

        integer, parameter :: width = 64  ! samples that are taken together
        real(real64), allocatable :: factors(:, :, :)  ! (sample, degree, input)
        real(real64) :: term(width), u, share
        integer :: highest(inputs), first, n, i, j, t, half, cell, outer, inner

        half = nodes/2
        highest = maxval(degrees, dim=2)
        allocate (factors(width, top, inputs))
        values = 0
        do first = 0, samples - 1, width
            n = min(width, samples - first)
            do j = 1, inputs
                do i = 1, merge(n, 0, highest(j) > 0)
                    u = min(uniforms(first + i, j), 1 - uniforms(first + i, j))
                    cell = min(int(sqrt(2*u)*half), half - 1)
                    share = (2*u*half**2 - cell**2)/(2*cell + 1)
                    ! The cell's edges, first the one that is nearer to the tail
                    outer = merge(cell + 1, nodes - cell, uniforms(first + i, j) < 0.5_real64)
                    inner = merge(outer + 1, outer - 1, uniforms(first + i, j) < 0.5_real64)
                    associate (from => tables(:highest(j), outer, law(j) + 1), &
                               to => tables(:highest(j), inner, law(j) + 1))
                        factors(i, :highest(j), j) = from + share*(to - from)
                    end associate
                end do
            end do
            do t = 1, terms
                term = 1
                do j = 1, inputs
                    if (degrees(j, t) > 0) term(:n) = term(:n)*factors(:n, degrees(j, t), j)
                end do
                if (components == 1) then
                    do i = first + 1, first + n
                        values(1, i) = values(1, i) &
                                       + term(i - first)*coefficients(1, fold(i) + 1, t)
                    end do
                else
                    do i = first + 1, first + n
                        values(:, i) = values(:, i) &
                                       + term(i - first)*coefficients(:, fold(i) + 1, t)
                    end do
                end if
            end do
        end do
    end subroutine polynomial_values

end module polynomials
