!> A staggered tensor grid in a channel, with a rectangle of solid cells.
!>
!> u(i, j) lies on the right face of cell (i, j), and v(i, j) on its top face. Both have the bounds
!> (-1:stride - 2, -1:ny + 2), and are zero on and in the body.
module staggered
    use, intrinsic :: iso_fortran_env, only: real64
    implicit none (type, external)
    private
    public :: absorb, fill_ghosts

    !> The columns of an axis's metrics, as in pyuq/models/flow/grid.py. A gap runs from a cell's
    !> centre to the next one, and the share is the part of it that lies in this cell. A face that
    !> is a wall has zero for its inverse gap, so that nothing ever moves it.
    integer, parameter, public :: width = 1, gap = 2, per_width = 3, per_gap = 4, share = 5

    type, public :: channel
        integer :: nx, ny, stride
        !> The faces that bound the body. With top = bottom there is none.
        integer :: front, rear, bottom, top
        real(real64), pointer, contiguous :: x(:, :), y(:, :)  ! (stride, 5) and (0:ny + 1, 5)
    end type channel

contains

    !> Stop row j inside the body, and add the momentum that it had to the body's `impulse`.
    !>
    !> The fluxes between solid faces cancel in this sum, which leaves just what the fluid lost.
    pure subroutine absorb(grid, j, u, v, impulse)
        type(channel), intent(in) :: grid
        integer, intent(in) :: j
        real(real64), intent(inout) :: u(-1:grid%nx), v(-1:grid%nx), impulse(2)

        if (j < grid%bottom .or. j > grid%top .or. grid%top == grid%bottom) return
        associate (i => grid%front, n => grid%rear - grid%front)
            if (j > grid%bottom) then
                call drain(n + 1, grid%x(i:, gap), grid%y(j, width), u(i), impulse(1))
            end if
            call drain(n, grid%x(i + 1:, width), grid%y(j, gap), v(i + 1), impulse(2))
        end associate
    end subroutine absorb

    pure subroutine drain(n, widths, height, velocity, total)
        integer, intent(in) :: n
        real(real64), intent(in) :: widths(n), height
        real(real64), intent(inout) :: velocity(n), total
        real(real64) :: row
        integer :: i

        row = 0
        !$omp simd reduction(+:row)
        do i = 1, n
            row = row + widths(i)*velocity(i)
            velocity(i) = 0
        end do
        total = total + height*row
    end subroutine drain

    !> Mirror the velocity in all four sides: oddly across a side, and evenly along it.
    pure subroutine fill_ghosts(grid, u, v)
        type(channel), intent(in) :: grid
        real(real64), intent(inout), dimension(-1:grid%stride - 2, -1:grid%ny + 2) :: u, v
        integer :: j

        associate (nx => grid%nx, ny => grid%ny)
            do j = 1, ny
                u(-1, j) = 2*u(0, j) - u(1, j)
                u(nx + 1, j) = 2*u(nx, j) - u(nx - 1, j)
                v(0, j) = v(1, j)
                v(nx + 1, j) = v(nx, j)
                v(nx + 2, j) = v(nx - 1, j)
            end do
            u(:, 0) = u(:, 1)
            u(:, ny + 1) = u(:, ny)
            v(:, -1) = -v(:, 1)
            v(:, ny + 1) = -v(:, ny - 1)
        end associate
    end subroutine fill_ghosts

end module staggered
