!> Burgers' equation, u_t + (u^2/2)_x = 0.
!>
!> Another convex flux is a copy of this file with other `sonic_state`, `flux` and `speed`.
module burgers
    use, intrinsic :: iso_fortran_env, only: int32, real64, wp => real64
    use runtime, only: halted, team_size, status_ok, status_halted, status_no_memory, &
                       status_too_many_steps, to_cache_line
    implicit none (type, external)
    private
    public :: solve_burgers

    !> Where the flux is least.
    real(real64), parameter :: sonic_state = 0
    !> Of cells, side by side in a vector: see scalar_law.inc.
    integer, parameter :: strips = 8
    ! The numerical fluxes, of which HLL is the fourth. Python's Burgers has the same numbers.
    integer, parameter :: rusanov = 1, lax_friedrichs = 2, godunov = 3

contains

    elemental real(real64) function flux(u)
        real(real64), intent(in) :: u

        flux = u*u/2
    end function flux

    !> The flux's derivative.
    elemental real(real64) function speed(u)
        real(real64), intent(in) :: u

        speed = u
    end function speed

    !> See solve_scalar_law.
    subroutine solve_burgers(control, scheme, order, periodic, duration, cells, samples, u, status)
        !f2py threadsafe
        integer(int32), intent(in) :: control(2)
        integer, intent(in) :: scheme, order, cells, samples
        logical, intent(in) :: periodic
        real(real64), intent(in) :: duration
        real(real64), intent(inout) :: u(cells, samples)
        integer(int32), intent(out) :: status(samples)

        call solve_scalar_law(control, scheme, order, periodic, duration, cells, samples, u, status)
    end subroutine solve_burgers

    include "limiter.inc"
    include "scalar_law.inc"

end module burgers
