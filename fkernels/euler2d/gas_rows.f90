!> The ideal gas on one row of n cells: its variables, its speeds and the fluxes along the row.
!>
!> A row has shape (first:last, variables), where cell 1 starts a cache line and last > n. Conserved
!> variables are density, two momenta and energy. Primitive ones are density, two velocities and
!> pressure.
module gas_rows
    use, intrinsic :: iso_fortran_env, only: wp => real64
    implicit none (type, external)
    private
    public :: primitives, crossing_rate, fluxes_along

    integer, parameter, public :: line = 512/storage_size(1.0_wp)  ! values in a cache line
    integer, parameter, public :: first = 1 - line

contains

    !> `factor` times the primitive variables, then the sound speed, and `factor`/density.
    pure subroutine primitives(last, n, gamma, factor, u, w)
        integer, intent(in) :: last, n
        real(wp), intent(in) :: gamma, factor, u(first:last, 4)
        real(wp), intent(inout) :: w(first:last, 6)
        real(wp) :: volume, vx, vy, p
        integer :: i

        !$omp simd private(volume, vx, vy, p)
        do i = 1, n
            volume = factor/u(i, 1)
            vx = u(i, 2)*volume
            vy = u(i, 3)*volume
            p = (gamma - 1)*(factor*u(i, 4) - (u(i, 2)*vx + u(i, 3)*vy)/2)
            w(i, 1) = factor*u(i, 1)
            w(i, 2) = vx
            w(i, 3) = vy
            w(i, 4) = p
            w(i, 5) = sqrt(gamma/factor**2*p*volume)
            w(i, 6) = volume
        end do
    end subroutine primitives

    !> The largest (|u| + c)/dx + (|v| + c)/dy, from conserved variables that are physical.
    pure real(wp) function crossing_rate(last, n, gamma, widths, u) result(rate)
        integer, intent(in) :: last, n
        real(wp), intent(in) :: gamma, widths(2), u(first:last, 4)
        real(wp) :: per_x, per_y, impedance
        integer :: i

        per_x = 1/widths(1)
        per_y = 1/widths(2)
        rate = 0
        !$omp simd private(impedance) reduction(max:rate)
        do i = 1, n
            impedance = sqrt(gamma*(gamma - 1)*(u(i, 1)*u(i, 4) - (u(i, 2)**2 + u(i, 3)**2)/2))
            rate = max(rate, (abs(u(i, 2))*per_x + abs(u(i, 3))*per_y + impedance*(per_x + per_y)) &
                       /u(i, 1))
        end do
    end function crossing_rate

    !> The fluxes through the west faces of cells 1 to n, from the primitive states at faces.
    !>
    !> The waves run at the cells' `sound` speeds and not the faces'. That takes half the square
    !> roots, takes them out of the flux's chain of dependent steps, and keeps the order.
    pure subroutine fluxes_along(last, n, gamma, sound, west, east, flux)
        integer, intent(in) :: last, n
        real(wp), intent(in) :: gamma, sound(first:last)
        real(wp), intent(in) :: west(first:last, 4), east(first:last, 4)
        real(wp), intent(inout) :: flux(first:last, 4)
        integer :: i

        !$omp simd
        do i = 1, n
            call flux_hllc_waves(gamma, max(sound(i - 1), sound(i)), &
                                 east(i - 1, 1), east(i - 1, 2), east(i - 1, 3), east(i - 1, 4), &
                                 west(i, 1), west(i, 2), west(i, 3), west(i, 4), &
                                 flux(i, 1), flux(i, 2), flux(i, 3), flux(i, 4))
        end do
    end subroutine fluxes_along

    include "hllc_waves.inc"

end module gas_rows
