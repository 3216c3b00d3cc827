!> The Euler equations of an ideal gas on a rectangle: the entry point, and its threads.
module euler_2d
    use, intrinsic :: iso_fortran_env, only: int32, int64, real64
    use runtime, only: team_size
    implicit none (type, external)
    private
    public :: solve_euler_2d

contains

    !> Advance each sample's conserved cell averages by `duration`.
    !>
    !> The threads take a sample each, or one of at most `most_bands` bands of rows of each sample
    !> in turn, whichever ends sooner. The bits are the same. For `counts` see gas_steps. Unless
    !> `single` is 0, the steps are taken in single precision.
    subroutine solve_euler_2d(control, single, scheme, periodic, gamma, widths, duration, &
                              most_bands, nx, ny, samples, u, status, counts)
        !f2py threadsafe
        integer(int32), intent(in) :: control(2)
        integer, intent(in) :: single, scheme, periodic(2), most_bands, nx, ny, samples
        real(real64), intent(in) :: gamma, widths(2), duration
        real(real64), intent(inout) :: u(nx, ny, 4, samples)
        integer(int32), intent(out) :: status(samples)
        integer(int64), intent(out) :: counts(3, samples)
        integer :: team, bands, rounds

        team = team_size(control, samples, 1)
        bands = team_size(control, min(most_bands, ny), 1)
        rounds = (samples - 1)/team + 1
        ! Bands wait for each other after every stage, so they must promise to be a tenth faster.
        if (1.1_real64*samples < real(bands, real64)*rounds) then
            call solve_in_kind(control, single, scheme, periodic, gamma, widths, duration, bands, &
                               nx, ny, samples, u, status, counts)
        else
            !$omp parallel num_threads(team)
            call solve_in_kind(control, single, scheme, periodic, gamma, widths, duration, 1, &
                               nx, ny, samples, u, status, counts)
            !$omp end parallel
        end if
    end subroutine solve_euler_2d

    subroutine solve_in_kind(control, single, scheme, periodic, gamma, widths, duration, bands, &
                             nx, ny, samples, u, status, counts)
        use gas_samples, only: solve_share
        use gas_samples_single, only: solve_share_single => solve_share
        integer(int32), intent(in) :: control(2)
        integer, intent(in) :: single, scheme, periodic(2), bands, nx, ny, samples
        real(real64), intent(in) :: gamma, widths(2), duration
        real(real64), intent(inout) :: u(nx, ny, 4, samples)
        integer(int32), intent(inout) :: status(samples)
        integer(int64), intent(inout) :: counts(3, samples)

        if (single == 0) then
            call solve_share(control, scheme, periodic, gamma, widths, duration, bands, &
                             nx, ny, samples, u, status, counts)
        else
            call solve_share_single(control, scheme, periodic, gamma, widths, duration, bands, &
                                    nx, ny, samples, u, status, counts)
        end if
    end subroutine solve_in_kind

end module euler_2d
