!> Finite volumes for u_t + f(u, x, t)_x = s(u, x, t), with Rusanov's flux, and at second order
!> MUSCL-Hancock. pyuq/equations/law_twin.py does the same in NumPy.
!>
!> `formulas` has `flux`, whose last column bounds the wave speeds, `source`, the source's fastest
!> `rate`, and the `fixed` values at the ends. Their coefficients are the same in all cells (c),
!> or belong to each cell's right face (faces) or to the cell (inner).
!>
!> The cells are cut into `strips` runs of equal length, which lie side by side: u(s, k, j) is
!> variable k in cell j of strip s. So a cell's neighbours are whole vectors away.
module conservation_law
    use, intrinsic :: iso_c_binding, only: c_funptr
    use, intrinsic :: iso_fortran_env, only: int32, int64, real64
    use formulas, only: strips, m, constants, on_faces, in_cells, order, is_convex, is_steady, &
                        is_closed, has_source, resolution, flux, source, rate, fixed
    use runtime, only: status_ok, status_too_many_steps, status_diverged
    implicit none (type, external)
    private
    public :: solve

    real(real64), parameter :: courant = 0.45_real64, most_steps = 2.0_real64**32
    !> Steps that may be taken again at half the length because they left no finite state.
    integer, parameter :: most_retries = 64

contains

    !> Advance samples `first` + 1 to `last` of u. A step is at most `longest`, and at most
    !> 1/(`caution` times the source's rate). The first step is shortened to its share.
    !>
    !> The slot ghosts(i), which lies beyond the end sides(i), gets signs(k, side) times the slot
    !> sources(i), or the fixed value if that sign is 0.
    subroutine solve(control, routines, first, last, space, samples, rows, dx, final_time, &
                     longest, caution, beyond, ghosts, sources, sides, signs, first_shares, c, &
                     faces, inner, u, status) bind(C)
        integer(int32), volatile, intent(inout) :: control(2)
        type(c_funptr), intent(in) :: routines(3)
        integer(int64), intent(in) :: first, last, samples, rows, beyond
        integer(int64), intent(in), dimension(beyond) :: ghosts, sources, sides
        real(real64), intent(inout) :: space(512*(strips*m*(rows + 4)/512 + 1) + 256, 0:2)
        real(real64), intent(in) :: dx, final_time, longest, caution, signs(m, 2)
        real(real64), intent(in) :: first_shares(samples), c(constants, samples)
        real(real64), intent(in) :: faces(strips, on_faces, -1:rows + 2, samples)
        real(real64), intent(in) :: inner(strips, in_cells, -1:rows + 2, samples)
        real(real64), intent(inout) :: u(strips*m*(rows + 4), samples)
        integer(int32), intent(inout) :: status(samples)
        real(real64) :: t, before, dt, limit, fastest, stiffness, pace, ends(1, 2*m)
        integer(int64) :: sample
        integer :: now, retries, i, k
        logical :: finite

        ! The two copies of the state lie half a page apart, since a load waits for a recent store
        ! to the same place in another page. The third column holds speeds between the states.
        do sample = first + 1, last
            space(:size(u, 1), 0) = u(:, sample)
            now = 0
            retries = 0
            t = 0
            before = 0
            dt = 0
            limit = longest
            status(sample) = status_ok
            do
                if (control(2) /= 0) return
                call fixed(t, c(:, sample), ends)
                do k = 1, m
                    do i = 1, int(beyond)
                        space(ghosts(i) + strips*(k - 1), now) = merge( &
                            signs(k, sides(i))*space(sources(i) + strips*(k - 1), now), &
                            ends(1, k + m*(sides(i) - 1)), abs(signs(k, sides(i))) > 0)
                    end do
                end do
                call join_strips(rows, space(:, now))
                ! A steady law keeps its values within their first range, so one bound serves.
                if (.not. (is_steady .and. t > 0)) then
                    call bound_speeds(rows, t, c(:, sample), faces(:, :, :, sample), &
                                      inner(:, :, :, sample), space(:, now), space(:, 2), fastest, &
                                      stiffness, finite)
                    if (.not. finite) retries = retries + 1
                    if (.not. finite .and. (dt <= 0 .or. retries > most_retries)) then
                        status(sample) = status_diverged
                        exit
                    else if (.not. finite .or. fastest*dt > dx) then  ! The last step was too long.
                        now = 1 - now
                        t = before
                        limit = dt/2
                        dt = 0
                        cycle
                    end if
                    pace = fastest/(courant*dx) + caution*stiffness
                    if (pace*final_time > most_steps) then
                        status(sample) = status_too_many_steps
                        exit
                    end if
                    if (dt > 0) limit = longest
                    if (pace*limit > 1) limit = 1/pace
                end if
                if (t >= final_time) exit
                dt = min(merge(limit, first_shares(sample)*limit, t > 0), final_time - t)
                call advance(rows, t, dt, dt/dx, c(:, sample), faces(:, :, :, sample), &
                             inner(:, :, :, sample), space(:, 2), space(:, now), space(:, 1 - now))
                now = 1 - now
                before = t
                t = merge(final_time, t + dt, dt >= final_time - t)
            end do
            u(:, sample) = space(:size(u, 1), now)
        end do
    end subroutine solve

    !> Give each strip the nearest cells of the strips before and after it.
    pure subroutine join_strips(rows, u)
        integer(int64), intent(in) :: rows
        real(real64), intent(inout) :: u(strips, m, -1:rows + 2)
        integer :: depth, k

        do depth = 1, order
            do k = 1, m
                u(2:, k, 1 - depth) = u(:strips - 1, k, rows + 1 - depth)
                u(:strips - 1, k, rows + depth) = u(2:, k, depth)
            end do
        end do
    end subroutine join_strips

    !> The largest wave speed at any face, and the source's largest rate in any cell.
    pure subroutine bound_speeds(rows, t, c, faces, inner, u, between, fastest, stiffness, finite)
        integer(int64), intent(in) :: rows
        real(real64), intent(in) :: t, c(constants), u(strips, m, -1:rows + 2)
        real(real64), intent(in) :: faces(strips, on_faces, -1:rows + 2)
        real(real64), intent(in) :: inner(strips, in_cells, -1:rows + 2)
        real(real64), intent(inout) :: between(strips, -1:rows)
        real(real64), intent(out) :: fastest, stiffness
        logical, intent(out) :: finite
        real(real64) :: f(strips, m + 1), r(strips, 1), top(strips), stiff(strips), zero(strips)
        integer(int64) :: j
        integer :: s, side

        top = 0
        stiff = 0
        zero = 0
        do j = 0, rows + 1
            do side = 0, min(on_faces, 1)
                if (on_faces > 0 .and. (j - side < 0 .or. j - side > rows)) cycle
                call flux(t, c, faces(:, :, j - side), u(:, :, j), f)
                !$omp simd
                do s = 1, strips
                    top(s) = max(top(s), f(s, m + 1))
                    zero(s) = zero(s) + 0*f(s, m + 1)  ! NaN, if the speed is not finite
                end do
            end do
            if (.not. has_source .or. j < 1 .or. j > rows) cycle
            call rate(t, c, inner(:, :, j), u(:, :, j), r)
            !$omp simd
            do s = 1, strips
                stiff(s) = max(stiff(s), r(s, 1))
            end do
        end do
        finite = abs(sum(zero)) < 1
        fastest = maxval(top)
        stiffness = maxval(stiff)
        if (resolution > 0 .and. finite) call search_jumps(rows, t, c, faces, u, between, fastest)
    end subroutine bound_speeds

    !> Unless the flux is convex, the fastest wave at a jump may belong to a state inside the jump.
    !> So the speed is sampled across each jump, at a spacing of 1/`resolution` of the whole range.
    pure subroutine search_jumps(rows, t, c, faces, u, between, fastest)
        integer(int64), intent(in) :: rows
        real(real64), intent(in) :: t, c(constants), u(strips, m, -1:rows + 2)
        real(real64), intent(in) :: faces(strips, on_faces, -1:rows + 2)
        real(real64), intent(inout) :: between(strips, -1:rows), fastest
        real(real64), parameter :: rounding = 1.0e-9_real64
        real(real64) :: low(strips), high(strips), jump(strips), top(strips), scale(m)
        real(real64) :: states(strips, m), own(strips, on_faces), f(strips, m + 1)
        integer(int64) :: j
        integer :: s, k, i, part, parts

        do k = 1, m
            low = u(:, k, 0)
            high = low
            do j = 1, rows + 1
                !$omp simd
                do s = 1, strips
                    low(s) = min(low(s), u(s, k, j))
                    high(s) = max(high(s), u(s, k, j))
                end do
            end do
            scale(k) = resolution/max(maxval(high) - minval(low), rounding*maxval(abs(high)), &
                                      sqrt(tiny(t)))
        end do
        do j = 0, rows
            between(:, j) = 0
            jump = 0
            do k = 1, m
                !$omp simd
                do s = 1, strips
                    jump(s) = max(jump(s), scale(k)*abs(u(s, k, j + 1) - u(s, k, j)))
                end do
            end do
            do s = 1, strips
                if (.not. jump(s) > 1) cycle
                parts = min(int(jump(s)/strips) + 1, resolution/strips)
                do k = 1, on_faces
                    own(:, k) = faces(s, k, j)
                end do
                top = 0
                do part = 0, parts - 1
                    do k = 1, m
                        !$omp simd
                        do i = 1, strips
                            states(i, k) = u(s, k, j) + (u(s, k, j + 1) - u(s, k, j)) &
                                           *((part*strips + i - 0.5_real64)/(parts*strips))
                        end do
                    end do
                    call flux(t, c, own, states, f)
                    !$omp simd
                    do i = 1, strips
                        top(i) = merge(f(i, m + 1), top(i), f(i, m + 1) > top(i))
                    end do
                end do
                between(s, j) = maxval(top)
                fastest = max(fastest, between(s, j))
            end do
        end do
    end subroutine search_jumps

    !> One step, in one pass. Turn j finds the flux into cell j, and so can update cell j - 1.
    !> What the first turns write into the strips' margins is replaced before it is read.
    pure subroutine advance(rows, t, dt, ratio, c, faces, inner, between, old, new)
        integer(int64), intent(in) :: rows
        real(real64), intent(in) :: t, dt, ratio, c(constants), between(strips, -1:rows)
        real(real64), intent(in) :: faces(strips, on_faces, -1:rows + 2)
        real(real64), intent(in) :: inner(strips, in_cells, -1:rows + 2)
        real(real64), intent(in) :: old(strips, m, -1:rows + 2)
        real(real64), intent(inout) :: new(strips, m, -1:rows + 2)
        real(real64), dimension(strips, m) :: west, east, middle, left, last_middle, inflow, gain
        real(real64), dimension(strips, m + 1) :: f_left, f_right
        real(real64) :: time, a, outflow, change
        integer(int64) :: j
        integer :: s, k

        time = t + (order - 1)*dt/2
        left = old(:, :, 0)
        last_middle = left
        inflow = 0
        call flux(time, c, faces(:, :, 0), left, f_left)
        do j = 2 - order, rows + 1
            call predict(t, dt, ratio, c, faces(:, :, j - 1), faces(:, :, j), inner(:, :, j), &
                         old(:, :, j - 1), old(:, :, j), old(:, :, j + 1), west, middle, east)
            if (order == 2 .or. on_faces > 0) call flux(time, c, faces(:, :, j - 1), left, f_left)
            call flux(time, c, faces(:, :, j - 1), west, f_right)
            if (has_source) call source(time, c, inner(:, :, j - 1), last_middle, gain)
            !GCC$ unroll 8
            do k = 1, m
                !$omp simd private(a, outflow, change)
                do s = 1, strips
                    a = max(f_left(s, m + 1), f_right(s, m + 1))
                    if (resolution > 0) a = max(a, between(s, j - 1))
                    outflow = f_left(s, k) + f_right(s, k) - a*(west(s, k) - left(s, k))  ! doubled
                    if (is_closed) outflow = outflow*faces(s, max(on_faces, 1), j - 1)
                    change = old(s, k, j - 1) - ratio/2*(outflow - inflow(s, k))
                    if (has_source) change = change + dt*gain(s, k)
                    new(s, k, j - 1) = change
                    inflow(s, k) = outflow
                    left(s, k) = east(s, k)
                    last_middle(s, k) = middle(s, k)
                end do
            end do
            !GCC$ unroll 8
            do k = 1, m + 1
                !$omp simd
                do s = 1, strips
                    f_left(s, k) = f_right(s, k)
                end do
            end do
        end do
    end subroutine advance

    !> A cell's values at its faces and its centre. At second order they are half a step on.
    !>
    !> The slope is limited by van Leer's monotonised central rule for a convex flux, and otherwise
    !> by minmod: with a steeper slope, a flux that is not convex can get shocks of the wrong speed.
    pure subroutine predict(t, dt, ratio, c, left_face, right_face, inner, before, u, after, west, &
                            middle, east)
        real(real64), intent(in) :: t, dt, ratio, c(constants), inner(strips, in_cells)
        real(real64), intent(in), dimension(strips, on_faces) :: left_face, right_face
        real(real64), intent(in), dimension(strips, m) :: before, u, after
        real(real64), intent(out), dimension(strips, m) :: west, middle, east
        real(real64) :: half(strips, m), gain(strips, m), f_west(strips, m + 1)
        real(real64) :: f_east(strips, m + 1), a, b, upper, lower
        integer :: s, k

        !GCC$ unroll 8
        do k = 1, m
            !$omp simd private(a, b, upper, lower)
            do s = 1, strips
                a = u(s, k) - before(s, k)
                b = after(s, k) - u(s, k)
                upper = max(min(a, b), 0.0_real64)
                lower = min(max(a, b), 0.0_real64)
                half(s, k) = merge(max(min((a + b)/4, upper), lower), (upper + lower)/2, is_convex)
                west(s, k) = merge(u(s, k), u(s, k) - half(s, k), order == 1)
                east(s, k) = merge(u(s, k), u(s, k) + half(s, k), order == 1)
                middle(s, k) = u(s, k)
            end do
        end do
        if (order == 1) return
        call flux(t, c, left_face, west, f_west)
        call flux(t, c, right_face, east, f_east)
        if (has_source) call source(t, c, inner, u, gain)
        !GCC$ unroll 8
        do k = 1, m
            !$omp simd
            do s = 1, strips
                middle(s, k) = u(s, k) - ratio/2*(f_east(s, k) - f_west(s, k))
                if (has_source) middle(s, k) = middle(s, k) + dt/2*gain(s, k)
                west(s, k) = middle(s, k) - half(s, k)
                east(s, k) = middle(s, k) + half(s, k)
            end do
        end do
    end subroutine predict

end module conservation_law
