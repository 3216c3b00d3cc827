!> The first numbers of each sample's stream, as matrices for Python.
module variates
    use, intrinsic :: iso_fortran_env, only: int32, int64, real64
    use lending, only: addresses
    use runtime, only: team_size
    use streams, only: lanes, generator, seed_lanes, fill_normals, fill_uniforms
    implicit none (type, external)
    private
    public :: draw_uniforms, draw_normals, lent_routines

contains

    !> values(i, :) are the first uniforms of sample first + i - 1.
    subroutine draw_uniforms(control, key, first, samples, columns, values)
        !f2py threadsafe
        integer(int32), intent(in) :: control(2)
        integer(int64), intent(in) :: key(4), first
        integer, intent(in) :: samples, columns
        real(real64), intent(inout) :: values(samples, columns)

        call draw(.false., control, key, first, samples, columns, values)
    end subroutine draw_uniforms

    !> values(i, :) are the first normals of sample first + i - 1, as a kernel would draw them.
    subroutine draw_normals(control, key, first, samples, columns, values)
        !f2py threadsafe
        integer(int32), intent(in) :: control(2)
        integer(int64), intent(in) :: key(4), first
        integer, intent(in) :: samples, columns
        real(real64), intent(inout) :: values(samples, columns)

        call draw(.true., control, key, first, samples, columns, values)
    end subroutine draw_normals

    !> The addresses of the routines in lending.f90.
    subroutine lent_routines(found)
        integer(int64), intent(out) :: found(3)

        found = addresses()
    end subroutine lent_routines

    subroutine draw(normal, control, key, first, samples, columns, values)
        logical, intent(in) :: normal
        integer(int32), intent(in) :: control(2)
        integer(int64), intent(in) :: key(4), first
        integer, intent(in) :: samples, columns
        real(real64), intent(inout) :: values(samples, columns)
        integer, parameter :: tile = 32
        type(generator) :: source
        real(real64) :: buffer(lanes, tile)
        integer :: done, used, column, width

        !$omp parallel do num_threads(team_size(control, samples, lanes)) &
        !$omp private(source, buffer, used, column, width)
        do done = 0, samples - 1, lanes
            used = min(lanes, samples - done)
            call seed_lanes(key, first + done, source)
            do column = 0, columns - 1, tile
                width = min(tile, columns - column)
                if (normal) then
                    call fill_normals(source, width + mod(width, 2), buffer)
                else
                    call fill_uniforms(source, width, buffer)
                end if
                if (used == lanes) then  ! a length known at compile time avoids calls to memcpy
                    values(done + 1:done + lanes, column + 1:column + width) = buffer(:, :width)
                else
                    values(done + 1:, column + 1:column + width) = buffer(:used, :width)
                end if
            end do
        end do
    end subroutine draw

end module variates
