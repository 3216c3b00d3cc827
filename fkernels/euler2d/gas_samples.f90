!> A thread's samples of the two-dimensional Euler equations, and its memory.
!>
!> The build makes a second copy of each gas module, whose name ends in _single and whose wp is
!> real32.
module gas_samples
    use, intrinsic :: iso_fortran_env, only: int8, int32, int64, real64, wp => real64
    use gas_rows, only: first, line
    use gas_steps, only: evolve, state_copies
    use gas_sweep, only: gas_grid, scratch_variables
    use runtime, only: status_no_memory, to_cache_line
    implicit none (type, external)
    private
    public :: solve_share

contains

    !> One thread's share of the samples, which outside a parallel region is all of them.
    subroutine solve_share(control, scheme, periodic, gamma, widths, duration, bands, &
                           nx, ny, samples, u, status, counts)
        integer(int32), intent(in) :: control(2)
        integer, intent(in) :: scheme, periodic(2), bands, nx, ny, samples
        real(real64), intent(in) :: gamma, widths(2), duration
        real(real64), intent(inout) :: u(nx, ny, 4, samples)
        integer(int32), intent(inout) :: status(samples)
        integer(int64), intent(inout) :: counts(3, samples)
        type(gas_grid) :: grid
        real(wp), allocatable, target :: states(:), scratch(:)
        integer(int8), allocatable :: flat(:, :)
        integer(int64) :: pitch
        integer :: failure, sample

        grid = gas_grid([nx, ny], line*(nx/line + 1), real(widths, wp), periodic /= 0, &
                        real(gamma, wp), scheme)
        pitch = grid%last - first + 1
        allocate (states(0:pitch*4*ny*state_copies(grid) + line), flat(nx, ny), &
                  scratch(0:pitch*scratch_variables*bands + line), stat=failure)

        !$omp do schedule(dynamic)
        do sample = 1, samples
            status(sample) = status_no_memory
            counts(:, sample) = 0
            if (failure /= 0) cycle
            call evolve(control, grid, bands, duration, u(:, :, :, sample), status(sample), &
                        counts(:, sample), states(to_cache_line(states(0)):), flat, &
                        scratch(to_cache_line(scratch(0)):))
        end do
    end subroutine solve_share

end module gas_samples
