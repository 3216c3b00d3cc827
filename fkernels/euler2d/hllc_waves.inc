! The HLLC flux of an ideal gas, for a kernel that has its own sound speeds. See also hllc.inc.
!
! Include this after a module's `contains`, with the kind wp in scope, and call it from one loop
! only: gfortran inlines a procedure of this size where it has one caller, and then vectorises it.

!> Toro, Spruce and Speares's flux between two states of positive density and pressure.
!>
!> u is the velocity across the face and v the one along it, which is 0 in one dimension. The outer
!> waves run at min(u) - sound and max(u) + sound. If `sound` is at least both states' own, a
!> first-order scheme keeps density and pressure positive. A contact at rest has the exact flux.
pure subroutine flux_hllc_waves(gamma, sound, rho_left, u_left, v_left, p_left, &
                                rho_right, u_right, v_right, p_right, &
                                mass, momentum, transverse, energy)
    real(wp), intent(in) :: gamma, sound, rho_left, u_left, v_left, p_left
    real(wp), intent(in) :: rho_right, u_right, v_right, p_right
    real(wp), intent(out) :: mass, momentum, transverse, energy
    real(wp) :: ul, vl, pl, ur, vr, pr, low, high, swept_left, swept_right
    real(wp) :: push, inertia, outer, swept, u, v, p, gap, inverse, contact, share, p_star
    logical :: left

    ! Choosing between copies needs no branch, where choosing between arguments is a masked load.
    ul = u_left
    vl = v_left
    pl = p_left
    ur = u_right
    vr = v_right
    pr = p_right

    ! Bounds that include zero make one formula serve supersonic faces too.
    low = min(min(ul, ur) - sound, 0.0_wp)
    high = max(max(ul, ur) + sound, 0.0_wp)
    swept_left = rho_left*(low - ul)
    swept_right = rho_right*(high - ur)

    ! The contact runs at push/inertia, and the face lies in the star state upwind of it.
    push = (pl - pr) + (swept_right*ur - swept_left*ul)
    inertia = swept_right - swept_left
    left = push >= 0
    outer = merge(low, high, left)
    swept = merge(swept_left, swept_right, left)
    u = merge(ul, ur, left)
    v = merge(vl, vr, left)
    p = merge(pl, pr, left)

    ! One division gives both the contact's speed and share = contact/(outer - contact).
    gap = outer*inertia - push
    inverse = push/(inertia*gap)
    contact = inverse*gap
    share = inverse*inertia
    p_star = p + swept*(contact - u)

    mass = share*swept
    momentum = mass*contact + p_star
    transverse = mass*v
    energy = share*(p*((outer - u)*(1/(gamma - 1)) - u) + p_star*outer) + mass*(u*u + v*v)/2
end subroutine flux_hllc_waves
