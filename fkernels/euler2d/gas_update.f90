!> A row's update, in one loop with the fluxes through its top.
!>
!> The flux waits on the divider, and the update on memory, so together they take little longer than
!> either. The flux inlines into one loop of a module only, which is why this is not in gas_rows.
module gas_update
    use, intrinsic :: iso_fortran_env, only: wp => real64
    use gas_rows, only: first
    implicit none (type, external)
    private
    public :: update_row, is_physical

contains

    !> new = (1 - weight) start + weight (old + dt L), where L is the fluxes' balance.
    !>
    !> `ratio` is dt/dx and dt/dy. `under` and `over` are the primitive states on the two sides of
    !> the row's top, and `along` the fluxes through its cells' west faces. `upward` comes as the
    !> fluxes through the row's bottom and leaves as those through its top.
    pure subroutine update_row(last, n, gamma, weight, ratio, sound_under, sound_over, &
                               under, over, along, upward, start, old, new, physical)
        integer, intent(in) :: last, n
        real(wp), intent(in) :: gamma, weight, ratio(2)
        real(wp), intent(in) :: sound_under(first:last), sound_over(first:last)
        real(wp), intent(in) :: under(first:last, 4), over(first:last, 4), along(first:last, 4)
        real(wp), intent(inout) :: upward(first:last, 4)
        real(wp), intent(in) :: start(first:last, 4), old(first:last, 4)
        real(wp), intent(inout) :: new(first:last, 4)
        logical, intent(out) :: physical
        real(wp) :: top1, top2, top3, top4, rho, mx, my, energy, by_x, by_y, failures
        integer :: i

        by_x = weight*ratio(1)
        by_y = weight*ratio(2)
        failures = 0
        !$omp simd private(top1, top2, top3, top4, rho, mx, my, energy) reduction(+:failures)
        do i = 1, n
            call flux_hllc_waves(gamma, max(sound_under(i), sound_over(i)), &
                                 under(i, 1), under(i, 3), under(i, 2), under(i, 4), &
                                 over(i, 1), over(i, 3), over(i, 2), over(i, 4), &
                                 top1, top3, top2, top4)
            rho = updated(weight, by_x, by_y, start(i, 1), old(i, 1), &
                          along(i + 1, 1) - along(i, 1), top1 - upward(i, 1))
            mx = updated(weight, by_x, by_y, start(i, 2), old(i, 2), &
                         along(i + 1, 2) - along(i, 2), top2 - upward(i, 2))
            my = updated(weight, by_x, by_y, start(i, 3), old(i, 3), &
                         along(i + 1, 3) - along(i, 3), top3 - upward(i, 3))
            energy = updated(weight, by_x, by_y, start(i, 4), old(i, 4), &
                             along(i + 1, 4) - along(i, 4), top4 - upward(i, 4))
            upward(i, 1) = top1
            upward(i, 2) = top2
            upward(i, 3) = top3
            upward(i, 4) = top4
            new(i, 1) = rho
            new(i, 2) = mx
            new(i, 3) = my
            new(i, 4) = energy
            failures = failures + merge(0.0_wp, 1.0_wp, is_physical(rho, mx, my, energy))
        end do
        physical = failures < 1
    end subroutine update_row

    !> As a change from the start, so that a uniform state keeps its bits.
    pure real(wp) function updated(weight, by_x, by_y, start, old, out_in_x, out_in_y)
        real(wp), intent(in) :: weight, by_x, by_y, start, old, out_in_x, out_in_y

        updated = start + (weight*(old - start) - by_x*out_in_x - by_y*out_in_y)
    end function updated

    !> Whether density and pressure are positive, by more than rounding. A NaN is neither.
    elemental logical function is_physical(rho, mx, my, energy)
        real(wp), intent(in) :: rho, mx, my, energy

        is_physical = rho > 0 .and. rho*energy > (0.5_wp + 8*epsilon(rho))*(mx*mx + my*my)
    end function is_physical

    include "hllc_waves.inc"

end module gas_update
