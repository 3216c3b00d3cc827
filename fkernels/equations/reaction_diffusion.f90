!> Explicit finite differences for u_t = (D u_x)_x + r(u) + g(u) noise, on nested grids of nodes.
!> pyuq/equations/diffusion_twin.py does the same in NumPy.
!>
!> `formulas` has `react`, which is a step's change by the reaction and the noise, `ratios`, which
!> is D dt/dx^2, the `fixed` values at the ends, and `watch`, which is 1 where a step is unstable.
!> Their coefficients are the same at all nodes (c), or belong to a node (inner) or to the face on
!> its right (faces). Each grid has half the cells of the one before it, and four times the step.
!>
!> The noise is tested against hat functions, as `coupling_element` in nested_noise.f90. A coarse
!> hat is a sum of three fine ones, and so is its noise. Coloured noise is a sum of `rank` modes.
module reaction_diffusion
    use, intrinsic :: iso_c_binding, only: c_f_procpointer, c_funptr
    use, intrinsic :: iso_fortran_env, only: int32, int64, real64
    use borrowing, only: lanes, seeding, drawing, steering, status_unstable
    use formulas, only: m, noises, constants, on_faces, in_cells, is_varying, is_watched, react, &
                        ratios, fixed, watch
    use runtime, only: status_ok, status_too_many_steps
    implicit none (type, external)
    private
    public :: solve

    !> The largest D dt/dx^2 of one part of a step, where D varies.
    real(real64), parameter :: safe = 0.25_real64
    integer, parameter :: watched = 8, most_parts = 2**16

contains

    !> Solve samples `first` + 1 to `last`, in whole groups of `lanes`. Grid 0 has n cells and
    !> takes `steps` steps. Grid g is solved if wanted(g), and its nodes start at offsets(g).
    !>
    !> `mixing` turns independent normals into the noise of grid 0: for white noise it has each
    !> node's weights on its own normal and on the next, and otherwise on each mode.
    subroutine solve(control, routines, first, last, space, samples, indices, key, grids, wanted, &
                     offsets, n, steps, final_time, periodic, is_fixed, rank, mixing, directions, &
                     shapes, sines, leading, c, faces, inner, u, status) bind(C)
        integer(int32), volatile, intent(inout) :: control(2)
        type(c_funptr), intent(in) :: routines(3)
        integer(int64), intent(in) :: first, last, samples, grids, n, steps, periodic, rank
        integer(int64), intent(in) :: directions, indices(samples), key(4), is_fixed(m, 2)
        integer(int64), intent(in) :: wanted(0:grids - 1), offsets(0:grids)
        real(real64), intent(inout) :: space(lanes, &
                                             0:2*noises*offsets(grids) + (noises + m)*(n + 3))
        real(real64), intent(in) :: final_time, mixing(merge(rank, 2_int64, rank > 0), 0:n)
        real(real64), intent(in) :: shapes(noises*merge(rank, n + 1, rank > 0), directions)
        real(real64), intent(in) :: sines(directions, steps)
        real(real64), intent(in) :: leading(samples, directions)
        real(real64), intent(in) :: c(lanes, constants, 0:grids - 1, 0:samples/lanes - 1)
        real(real64), intent(in) :: faces(lanes*on_faces, 0:offsets(grids) - 1, 0:samples/lanes - 1)
        real(real64), intent(in) :: inner(lanes*in_cells, 0:offsets(grids) - 1, 0:samples/lanes - 1)
        real(real64), intent(inout) :: u(lanes, m, 0:offsets(grids) - 1, 0:samples/lanes - 1)
        integer(int32), intent(inout) :: status(lanes, 0:grids - 1, 0:samples/lanes - 1)
        procedure(seeding), pointer :: seed
        procedure(drawing), pointer :: draw
        procedure(steering), pointer :: steer
        real(real64) :: held(lanes, directions), dt
        integer(int64) :: source(4*lanes), group, step, g, own, cells, at, z, total, scratch
        integer :: drawn

        call c_f_procpointer(routines(1), seed)
        call c_f_procpointer(routines(2), draw)
        call c_f_procpointer(routines(3), steer)
        ! `space` holds each grid's noise, its sum since the next grid's last step, and scratch.
        scratch = 2*noises*offsets(grids)
        drawn = int(noises*merge(rank, n + 1, rank > 0))
        do group = first/lanes, last/lanes - 1
            call seed(key, indices(group*lanes + 1), source)
            held = leading(group*lanes + 1:group*lanes + lanes, :)
            status(:, :, group) = status_ok
            do step = 1, steps
                if (control(2) /= 0) return
                if (noises > 0) then
                    at = merge(scratch, 0_int64, rank > 0)
                    call draw(source, drawn + mod(drawn, 2), space(1, at))
                    if (directions > 0) then
                        call steer(drawn, int(directions), shapes, sines(:, step), held, &
                                   space(1, at))
                    end if
                    if (rank > 0) call sum_modes(n, rank, mixing, space(1, at), space(1, 0))
                    if (rank == 0) call correlate(n, periodic /= 0, mixing, space(1, 0))
                end if
                do g = 0, min(grids - 1, trailz(step)/2_int64)
                    own = shiftr(step, 2*g)
                    cells = shiftr(n, g)
                    z = noises*offsets(g)
                    total = z + noises*offsets(grids)
                    if (noises > 0 .and. g > 0) then
                        call restrict(cells, periodic /= 0, &
                                      space(1, noises*(offsets(g - 1) + offsets(grids))), &
                                      space(1, z))
                    end if
                    if (noises > 0 .and. g < grids - 1) then
                        call accumulate(lanes*noises*(cells + 1), mod(own, 4_int64) == 1, &
                                        space(1, z), space(1, total))
                    end if
                    if (wanted(g) == 0) cycle
                    if (periodic == 0) call weigh_ends(cells, space(1, z))
                    dt = final_time/shiftr(steps, 2*g)
                    at = offsets(g)
                    call take_step(cells, (own - 1)*dt, dt, periodic /= 0, is_fixed, &
                                   mod(own, int(watched, int64)) == 1 .or. step == steps, &
                                   c(:, :, g, group), faces(:, at:, group), inner(:, at:, group), &
                                   space(1, z), space(1, scratch), u(:, :, at:, group), &
                                   status(:, g, group))
                end do
            end do
        end do
    end subroutine solve

    pure subroutine correlate(n, periodic, mixing, z)
        integer(int64), intent(in) :: n
        logical, intent(in) :: periodic
        real(real64), intent(in) :: mixing(2, 0:n)
        real(real64), intent(inout) :: z(lanes*noises, 0:n)
        integer(int64) :: j
        integer :: i

        if (periodic) z(:, n) = z(:, 0)
        do j = 0, n - 1
            !$omp simd
            do i = 1, lanes*noises
                z(i, j) = mixing(1, j)*z(i, j) + mixing(2, j)*z(i, j + 1)
            end do
        end do
        z(:, n) = merge(z(:, 0), mixing(1, n)*z(:, n), periodic)
    end subroutine correlate

    pure subroutine sum_modes(n, rank, mixing, normals, z)
        integer(int64), intent(in) :: n, rank
        real(real64), intent(in) :: mixing(rank, 0:n), normals(lanes*noises, rank)
        real(real64), intent(out) :: z(lanes*noises, 0:n)
        integer(int64) :: j, k
        integer :: i

        z = 0
        do k = 1, rank
            do j = 0, n
                !$omp simd
                do i = 1, lanes*noises
                    z(i, j) = z(i, j) + mixing(k, j)*normals(i, k)
                end do
            end do
        end do
    end subroutine sum_modes

    pure subroutine accumulate(count, restart, term, total)
        integer(int64), intent(in) :: count
        logical, intent(in) :: restart
        real(real64), intent(in) :: term(count)
        real(real64), intent(inout) :: total(count)

        if (restart) then
            total = term
        else
            total = total + term
        end if
    end subroutine accumulate

    !> The noise of a grid with n cells, from that of four steps of the next finer one.
    pure subroutine restrict(n, periodic, total, z)
        integer(int64), intent(in) :: n
        logical, intent(in) :: periodic
        real(real64), intent(in) :: total(lanes*noises, 0:2*n)
        real(real64), intent(out) :: z(lanes*noises, 0:n)
        real(real64), parameter :: scale = sqrt(0.125_real64)  ! Eight fine cells make a coarse one.
        integer(int64) :: j

        do j = 1, n - 1
            z(:, j) = scale*(total(:, 2*j) + (total(:, 2*j - 1) + total(:, 2*j + 1))/2)
        end do
        z(:, 0) = scale*(total(:, 0) + total(:, 1)/2)
        z(:, n) = scale*(total(:, 2*n) + total(:, 2*n - 1)/2)
        if (periodic) then
            z(:, 0) = z(:, 0) + scale*total(:, 2*n - 1)/2
            z(:, n) = z(:, 0)
        end if
    end subroutine restrict

    !> The node at an end has half a cell, so the same noise moves it twice as far.
    pure subroutine weigh_ends(n, z)
        integer(int64), intent(in) :: n
        real(real64), intent(inout) :: z(lanes*noises, 0:n)

        z(:, 0) = 2*z(:, 0)
        z(:, n) = 2*z(:, n)
    end subroutine weigh_ends

    !> Where D varies, a sample for which the step is too long diffuses in several parts.
    pure subroutine take_step(n, t, dt, periodic, is_fixed, is_tested, c, faces, inner, z, r, u, &
                              status)
        integer(int64), intent(in) :: n, is_fixed(m, 2)
        logical, intent(in) :: periodic, is_tested
        real(real64), intent(in) :: t, dt, c(lanes, constants), z(lanes, noises, 0:n)
        real(real64), intent(in) :: faces(lanes, on_faces, -1:n + 1)
        real(real64), intent(in) :: inner(lanes, in_cells, -1:n + 1)
        real(real64), intent(inout) :: r(lanes, m, -1:n), u(lanes, m, -1:n + 1)
        integer(int32), intent(inout) :: status(lanes)
        real(real64) :: left(lanes), share(lanes), ends(lanes, 2*m), found(lanes, 1), bad(lanes)
        integer(int64) :: j
        integer :: k

        if (is_watched .and. is_tested) then
            bad = 0
            do j = 0, n
                call watch(t, c, inner(:, :, j), u(:, :, j), found)
                bad = bad + found(:, 1)
            end do
            where (bad > 0) status = status_unstable
        end if
        call fixed(t + dt, c, ends)
        left = 1
        share = 1
        do j = 1, most_parts
            u(:, :, -1) = u(:, :, merge(n - 1, 1_int64, periodic))
            u(:, :, n + 1) = u(:, :, merge(1_int64, n - 1, periodic))
            if (is_varying) call find_share(n, t, c, faces, u, left, r, share, status)
            if (j == 1) then
                call diffuse(n, t, .true., c, inner, z, r, share, u)
            else
                call diffuse(n, t, .false., c, inner, z, r, share, u)
            end if
            do k = 1, m
                if (is_fixed(k, 1) /= 0) u(:, k, 0) = ends(:, k)
                if (is_fixed(k, 2) /= 0) u(:, k, n) = ends(:, m + k)
            end do
            if (.not. is_varying) exit
            left = merge(left - share, 0.0_real64, status == status_ok)
            if (.not. any(left > 0)) exit
        end do
    end subroutine take_step

    !> Each face's ratio, and the share of a whole step that each sample can diffuse for.
    pure subroutine find_share(n, t, c, faces, u, left, r, share, status)
        integer(int64), intent(in) :: n
        real(real64), intent(in) :: t, c(lanes, constants), faces(lanes, on_faces, -1:n + 1)
        real(real64), intent(in) :: u(lanes, m, -1:n + 1), left(lanes)
        real(real64), intent(out) :: r(lanes, m, -1:n), share(lanes)
        integer(int32), intent(inout) :: status(lanes)
        real(real64) :: low(lanes), high(lanes)
        integer(int64) :: j
        integer :: k, lane

        low = 0
        high = safe
        do j = -1, n
            call ratios(t, c, faces(:, :, j), u(:, :, j), u(:, :, j + 1), r(:, :, j))
            do k = 1, m
                !$omp simd
                do lane = 1, lanes
                    low(lane) = min(low(lane), r(lane, k, j))
                    high(lane) = max(high(lane), r(lane, k, j))
                end do
            end do
        end do
        share = min(left, safe/high)
        where (left > 0 .and. low < -1.0e-12_real64) status = status_unstable
        where (left > 0 .and. high > safe*(most_parts/2)) status = status_too_many_steps
    end subroutine find_share

    pure subroutine diffuse(n, t, reacts, c, inner, z, r, share, u)
        integer(int64), intent(in) :: n
        logical, intent(in) :: reacts
        real(real64), intent(in) :: t, c(lanes, constants), inner(lanes, in_cells, -1:n + 1)
        real(real64), intent(in) :: z(lanes, noises, 0:n), r(lanes, m, -1:n), share(lanes)
        real(real64), intent(inout) :: u(lanes, m, -1:n + 1)
        real(real64) :: before(lanes, m), change(lanes, m), ratio(lanes, m), centre, spread
        real(real64) :: nothing(lanes, on_faces)
        integer(int64) :: j
        integer :: k, lane

        if (.not. is_varying) call ratios(t, c, nothing, u(:, :, 0), u(:, :, 1), ratio)
        before = u(:, :, -1)
        change = 0
        do j = 0, n
            if (reacts) call react(t, c, inner(:, :, j), z(:, :, j), u(:, :, j), change)
            !GCC$ unroll 8
            do k = 1, m
                !$omp simd private(centre, spread)
                do lane = 1, lanes
                    centre = u(lane, k, j)
                    if (is_varying) then
                        spread = share(lane)*(r(lane, k, j)*(u(lane, k, j + 1) - centre) &
                                              - r(lane, k, j - 1)*(centre - before(lane, k)))
                        spread = merge(spread, 0.0_real64, share(lane) > 0)
                    else
                        spread = ratio(lane, k)*(before(lane, k) + u(lane, k, j + 1) - 2*centre)
                    end if
                    u(lane, k, j) = centre + change(lane, k) + spread
                    before(lane, k) = centre
                end do
            end do
        end do
    end subroutine diffuse

end module reaction_diffusion
