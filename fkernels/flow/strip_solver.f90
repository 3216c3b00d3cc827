!> Solves the pressure equation with the factors of pyuq/models/flow/pressure.py, which explains
!> the method.
!>
!> A solve is `eliminate_row` for each row from the bottom up, `solve_separators`, and
!> `substitute_row` for each row from the top down. So a caller can make each row of the right side,
!> and use each row of the solution, while it is in cache.
module strip_solver
    use, intrinsic :: iso_fortran_env, only: real64
    implicit none (type, external)
    private
    public :: eliminate_row, solve_separators, substitute_row

    !> A strip has up to lanes - 1 columns and then its separator. Its modes fill one vector.
    integer, parameter, public :: lanes = 8
    !> Columns that `multiply` takes together.
    integer, parameter, public :: tile = 4
    integer, parameter :: outer = 1, beside = 2, analysis = 1, synthesis = 2

    type, public :: strip_factors
        !> `modes` is ny/2, rounded up to whole vectors. `front` and `rear` are the junctions.
        integer :: strips, ny, modes, front, rear
        integer, pointer, contiguous :: ends(:)
        real(real64), pointer, contiguous :: heights(:), links(:), transforms(:, :, :, :), &
                                             edges(:, :, :), pivots(:, :), bases(:, :, :, :), &
                                             overlaps(:, :, :), junctions(:, :), chains(:, :, :, :)
    end type strip_factors

    !> One thread's work space, which must start as zeros.
    type, public :: strip_space
        !> (lanes*(strips + 1), 0:ny + 1): the strips' modes, and in the end the solution.
        real(real64), pointer, contiguous :: rows(:, :)
        real(real64), pointer, contiguous :: carry(:)  ! (lanes*(strips + 1))
        real(real64), pointer, contiguous :: separators(:, :)  ! (0:strips, ny)
        real(real64), pointer, contiguous :: columns(:, :, :)  ! (modes, 0:strips + 2*tile, 4)
    end type strip_space

contains

    !> Take row j of the right side, which is followed by `lanes` finite values.
    subroutine eliminate_row(factors, space, j, right_side)
        type(strip_factors), intent(in) :: factors
        type(strip_space), intent(inout) :: space
        integer, intent(in) :: j
        real(real64), contiguous, intent(in) :: right_side(:)

        call to_modes(factors%strips, factors%ends, factors%transforms(:, :, :, analysis), &
                      factors%links(j - 1), factors%pivots(:, j), right_side, &
                      space%rows(:, j - 1), space%rows(:, j), space%separators(:, j))
    end subroutine eliminate_row

    !> Find the separators' values, and pass them on to the strips.
    subroutine solve_separators(factors, space)
        type(strip_factors), intent(in) :: factors
        type(strip_space), intent(inout) :: space
        integer :: parity

        associate (strips => factors%strips, ny => factors%ny, modes => factors%modes)
            call gather_edges(strips, ny, factors%heights, factors%links, factors%edges, &
                              factors%pivots, space%rows, space%carry, space%separators)
            call fold(strips, ny/2, modes, space%separators, &
                      space%columns(:, :, 1), space%columns(:, :, 2))
            do parity = 1, 2
                call solve_half(factors, parity, space%columns(:, :, parity), &
                                space%columns(:, :, 3), space%columns(:, :, 4))
            end do
            call unfold(strips, ny/2, modes, space%columns(:, :, 1), space%columns(:, :, 2), &
                        space%separators)
            call scatter_edges(strips, ny, factors%heights, factors%links, factors%edges, &
                               factors%pivots, space%separators, space%carry, space%rows)
        end associate
    end subroutine solve_separators

    !> Leave row j of the solution in space%rows(:, j), with a zero after it.
    subroutine substitute_row(factors, space, j)
        type(strip_factors), intent(in) :: factors
        type(strip_space), intent(inout) :: space
        integer, intent(in) :: j

        call from_modes(factors%strips, factors%ends, factors%transforms(:, :, :, synthesis), &
                        factors%links(j), factors%pivots(:, j), space%separators(:, j), &
                        space%carry, space%rows(:, j))
    end subroutine substitute_row

    pure subroutine to_modes(strips, ends, q, link, pivots, f, below, row, separators)
        integer, intent(in) :: strips, ends(0:strips)
        real(real64), intent(in) :: q(lanes, lanes, strips), link, pivots(lanes, strips), &
                                    f(ends(strips) + lanes), below(lanes, strips)
        real(real64), intent(inout) :: row(lanes, strips), separators(0:strips)
        integer :: s, k, i

        do s = 1, strips
            i = ends(s - 1)
            !$omp simd
            do k = 1, lanes
                row(k, s) = (link*below(k, s) + q(k, 1, s)*f(i + 1) + q(k, 2, s)*f(i + 2) &
                             + q(k, 3, s)*f(i + 3) + q(k, 4, s)*f(i + 4) + q(k, 5, s)*f(i + 5) &
                             + q(k, 6, s)*f(i + 6) + q(k, 7, s)*f(i + 7))*pivots(k, s)
            end do
            separators(s) = f(ends(s))
        end do
    end subroutine to_modes

    !> A narrow strip writes zeros past its end, which the next strip then overwrites.
    pure subroutine from_modes(strips, ends, q, link, pivots, separators, w, row)
        integer, intent(in) :: strips, ends(0:strips)
        real(real64), intent(in) :: q(lanes, lanes, strips), link, pivots(lanes, strips), &
                                    separators(0:strips)
        real(real64), intent(inout) :: w(lanes, strips), row(lanes*(strips + 1))
        integer :: s, k, i

        call substitute(strips, link, pivots, row, w)
        do s = 1, strips
            i = ends(s - 1)
            !$omp simd
            do k = 1, lanes
                row(i + k) = q(k, 8, s)*separators(s) + q(k, 1, s)*w(1, s) + q(k, 2, s)*w(2, s) &
                             + q(k, 3, s)*w(3, s) + q(k, 4, s)*w(4, s) + q(k, 5, s)*w(5, s) &
                             + q(k, 6, s)*w(6, s) + q(k, 7, s)*w(7, s)
            end do
        end do
        row(ends(strips) + 1) = 0
    end subroutine from_modes

    !> Turn the solution w of the row above into this row's.
    pure subroutine substitute(strips, link, pivots, row, w)
        integer, intent(in) :: strips
        real(real64), intent(in) :: link, pivots(lanes, strips), row(lanes, strips)
        real(real64), intent(inout) :: w(lanes, strips)
        integer :: s, k

        do s = 1, strips
            !$omp simd
            do k = 1, lanes
                w(k, s) = row(k, s) + link*pivots(k, s)*w(k, s)
            end do
        end do
    end subroutine substitute

    !> Solve the strips with zeros on the separators, and add what flows out of them to those.
    pure subroutine gather_edges(strips, ny, heights, links, edges, pivots, rows, w, separators)
        integer, intent(in) :: strips, ny
        real(real64), intent(in) :: heights(ny), links(0:ny), edges(lanes, strips + 1, 2), &
                                    pivots(lanes, strips, ny), rows(lanes, strips + 1, 0:ny)
        real(real64), intent(inout) :: w(lanes, strips + 1), separators(0:strips, ny)
        real(real64) :: flow(lanes)
        integer :: j, s, k

        w = 0
        do j = ny, 1, -1
            call substitute(strips, links(j), pivots(1, 1, j), rows(1, 1, j), w)
            do s = 1, strips
                !$omp simd
                do k = 1, lanes
                    flow(k) = edges(k, s, 2)*w(k, s) + edges(k, s + 1, 1)*w(k, s + 1)
                end do
                separators(s, j) = separators(s, j) + heights(j)*( &
                                   ((flow(1) + flow(5)) + (flow(3) + flow(7))) &
                                   + ((flow(2) + flow(6)) + flow(4)))
            end do
        end do
    end subroutine gather_edges

    !> Eliminate what the separators' values add to the strips' right sides.
    pure subroutine scatter_edges(strips, ny, heights, links, edges, pivots, separators, w, rows)
        integer, intent(in) :: strips, ny
        real(real64), intent(in) :: heights(ny), links(0:ny), edges(lanes, strips + 1, 2), &
                                    pivots(lanes, strips, ny), separators(0:strips, ny)
        real(real64), intent(inout) :: w(lanes, strips), rows(lanes, strips + 1, 0:ny)
        integer :: j, s, k

        do j = 1, ny
            do s = 1, strips
                !$omp simd
                do k = 1, lanes
                    w(k, s) = (links(j - 1)*w(k, s) + heights(j)*( &
                               edges(k, s, 1)*separators(s - 1, j) &
                               + edges(k, s, 2)*separators(s, j)))*pivots(k, s, j)
                    rows(k, s, j) = rows(k, s, j) + w(k, s)
                end do
            end do
        end do
    end subroutine scatter_edges

    !> The parts of each separator that are even and odd about the centre line.
    pure subroutine fold(strips, half, modes, separators, even, odd)
        integer, intent(in) :: strips, half, modes
        real(real64), intent(in) :: separators(0:strips, 1 - half:half)
        real(real64), intent(inout), dimension(modes, 0:strips) :: even, odd
        integer :: s, j

        do s = 1, strips
            do j = 1, half
                even(j, s) = (separators(s, j) + separators(s, 1 - j))/2
                odd(j, s) = (separators(s, j) - separators(s, 1 - j))/2
            end do
        end do
    end subroutine fold

    pure subroutine unfold(strips, half, modes, even, odd, separators)
        integer, intent(in) :: strips, half, modes
        real(real64), intent(in), dimension(modes, 0:strips) :: even, odd
        real(real64), intent(inout) :: separators(0:strips, 1 - half:half)
        integer :: s, j

        do j = 1, half
            do s = 1, strips
                separators(s, j) = even(j, s) + odd(j, s)
                separators(s, 1 - j) = even(j, s) - odd(j, s)
            end do
        end do
    end subroutine unfold

    !> Replace one parity's right sides x by its solution. r and y are work space.
    pure subroutine solve_half(factors, parity, x, r, y)
        type(strip_factors), intent(in) :: factors
        integer, intent(in) :: parity
        real(real64), intent(inout), dimension(factors%modes, 0:factors%strips + 2*tile) :: x, r, y

        associate (modes => factors%modes, strips => factors%strips, &
                   front => factors%front, rear => factors%rear)
            call change_basis(factors, analysis, parity, x, r)
            call solve_chains(modes, strips, factors%chains(:, :, :, parity), r, y)
            ! x is free until the end, and so lends its columns to the junctions.
            call solve_junctions(modes, strips, front, rear, factors%chains(:, :, 1, parity), &
                                 factors%overlaps(:, :, parity), factors%junctions(:, parity), &
                                 r, y, x)
            call solve_chains(modes, strips, factors%chains(:, :, :, parity), r, y)
            y(:, front) = x(:, 0)
            y(:, rear) = x(:, 1)
            call change_basis(factors, synthesis, parity, y, x)
        end associate
    end subroutine solve_half

    !> Each call of `multiply` may spill over into the next one's columns, so their order matters.
    pure subroutine change_basis(factors, direction, parity, x, y)
        type(strip_factors), intent(in) :: factors
        integer, intent(in) :: direction, parity
        real(real64), intent(in) :: x(factors%modes, 0:factors%strips + tile)
        real(real64), intent(inout) :: y(factors%modes, 0:factors%strips + tile)

        associate (n => factors%modes, front => factors%front, rear => factors%rear)
            call multiply(n, front, factors%bases(:, direction, outer, parity), x(1, 1), y(1, 1))
            call multiply(n, rear - front - 1, factors%bases(:, direction, beside, parity), &
                          x(1, front + 1), y(1, front + 1))
            call multiply(n, factors%strips - rear + 1, &
                          factors%bases(:, direction, outer, parity), x(1, rear), y(1, rear))
        end associate
    end subroutine change_basis

    !> A tridiagonal solve along x for each mode in y. A junction's pivot is zero, and so is its y.
    pure subroutine solve_chains(modes, strips, chains, r, y)
        integer, intent(in) :: modes, strips
        real(real64), intent(in) :: chains(modes, strips, 2), r(modes, 0:strips)
        real(real64), intent(inout) :: y(modes, 0:strips)
        integer, parameter :: link = 1, pivot = 2
        integer :: s

        do s = 1, strips
            y(:, s) = (r(:, s) + chains(:, s, link)*y(:, s - 1))*chains(:, s, pivot)
        end do
        do s = strips - 1, 1, -1
            y(:, s) = y(:, s) + chains(:, s + 1, link)*chains(:, s, pivot)*y(:, s + 1)
        end do
    end subroutine solve_chains

    !> Put the junctions' values in x(:, 0:1), and add their pull to their neighbours' right sides.
    pure subroutine solve_junctions(n, strips, front, rear, links, overlaps, inverse, r, y, x)
        integer, intent(in) :: n, strips, front, rear
        real(real64), intent(in) :: links(n, strips), overlaps(n*n, 2), inverse(2*n, 2*n), &
                                    y(n, 0:strips)
        real(real64), intent(inout) :: r(n, 0:strips), x(n, 0:2*tile)

        x(:, 0) = links(:, front + 1)*y(:, front + 1)
        x(:, 1) = links(:, rear)*y(:, rear - 1)
        call multiply(n, 2, overlaps(:, analysis), x(1, 0), x(1, tile))
        x(:, tile) = x(:, tile) + r(:, front) + links(:, front)*y(:, front - 1)
        x(:, tile + 1) = x(:, tile + 1) + r(:, rear) + links(:, rear + 1)*y(:, rear + 1)
        call multiply_vector(2*n, inverse, x(1, tile), x(1, 0))
        call multiply(n, 2, overlaps(:, synthesis), x(1, 0), x(1, tile))
        r(:, front - 1) = r(:, front - 1) + links(:, front)*x(:, 0)
        r(:, front + 1) = r(:, front + 1) + links(:, front + 1)*x(:, tile)
        r(:, rear - 1) = r(:, rear - 1) + links(:, rear)*x(:, tile + 1)
        r(:, rear + 1) = r(:, rear + 1) + links(:, rear + 1)*x(:, 1)
    end subroutine solve_junctions

    !> y = a x for `count` columns, rounded up to whole tiles. a is stored in panels of rows.
    pure subroutine multiply(n, count, a, x, y)
        integer, intent(in) :: n, count
        real(real64), intent(in) :: a(lanes, n, n/lanes), x(n, count + tile - 1)
        real(real64), intent(inout) :: y(lanes, n/lanes, count + tile - 1)
        real(real64) :: sums(lanes, tile)
        integer :: panel, c, i, k

        do panel = 1, n/lanes
            do c = 0, count - 1, tile
                sums = 0
                do i = 1, n
                    !$omp simd
                    do k = 1, lanes
                        sums(k, 1) = sums(k, 1) + a(k, i, panel)*x(i, c + 1)
                        sums(k, 2) = sums(k, 2) + a(k, i, panel)*x(i, c + 2)
                        sums(k, 3) = sums(k, 3) + a(k, i, panel)*x(i, c + 3)
                        sums(k, 4) = sums(k, 4) + a(k, i, panel)*x(i, c + 4)
                    end do
                end do
                y(:, panel, c + 1:c + tile) = sums
            end do
        end do
    end subroutine multiply

    !> y = a x, in four partial sums so that none waits for another.
    pure subroutine multiply_vector(n, a, x, y)
        integer, intent(in) :: n
        real(real64), intent(in) :: a(lanes, n, n/lanes), x(n)
        real(real64), intent(out) :: y(lanes, n/lanes)
        real(real64) :: sums(lanes, 4)
        integer :: panel, i, k

        do panel = 1, n/lanes
            sums = 0
            do i = 0, n - 1, 4
                !$omp simd
                do k = 1, lanes
                    sums(k, 1) = sums(k, 1) + a(k, i + 1, panel)*x(i + 1)
                    sums(k, 2) = sums(k, 2) + a(k, i + 2, panel)*x(i + 2)
                    sums(k, 3) = sums(k, 3) + a(k, i + 3, panel)*x(i + 3)
                    sums(k, 4) = sums(k, 4) + a(k, i + 4, panel)*x(i + 4)
                end do
            end do
            y(:, panel) = (sums(:, 1) + sums(:, 2)) + (sums(:, 3) + sums(:, 4))
        end do
    end subroutine multiply_vector

end module strip_solver
