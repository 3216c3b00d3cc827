! The slope limiter of every piecewise linear reconstruction. Include it after `contains`, with
! the kind wp in scope.

!> The change from a cell's centre to its right face, given the jumps to its two neighbours.
!>
!> Van Leer's monotonised central limiter: the central slope's change, held between zero and the
!> lesser jump, and zero if the jumps differ in sign.
elemental real(wp) function half_slope(left, right)
    real(wp), intent(in) :: left, right

    half_slope = max(min((left + right)/4, max(min(left, right), 0.0_wp)), &
                     min(max(left, right), 0.0_wp))
end function half_slope
