!> The linear Jin-Xin relaxation system on a periodic interval:
!>
!>     u_t + v_x = 0,   v_t + a u_x = (b u - v)/epsilon.
!>
!> The state is r = u + v/sqrt(a), which moves right, and l = u - v/sqrt(a), which moves left. A
!> step is upwind convection and then implicit relaxation, and each replaces a value by a convex
!> combination of two. A random scheme picks one of the two instead, with its weight as probability.
module jin_xin
    use, intrinsic :: iso_fortran_env, only: int32, int64, real64
    use runtime, only: halted, team_size, to_cache_line, status_ok, status_halted, &
                       status_no_memory, status_diverged
    use streams, only: lanes, generator, seed_lanes, fill_uniforms
    use uniform_coupling, only: join_pairs, coupling_maximum
    implicit none (type, external)
    private
    public :: solve_jin_xin

    !> A scheme is named by the uniforms that it takes for each cell and step. The first is for
    !> relaxation, and the others for r and l. Python's JinXin has the same numbers.
    integer, parameter :: deterministic = 0, fully_random = 3

    !> A u this large, from data of size 1, is the instability of b^2 > a.
    real(real64), parameter :: unbounded = 1e6_real64

    type :: problem
        integer :: choices, grids, cells
        integer(int64) :: steps
        real(real64) :: courant, stiffness, drift
    end type problem

contains

    !> Solve samples first, ... on `grids` nested grids, from v = 0.
    !>
    !> `initial` and each column of `u` hold the grids one after another, `total` cells in all. The
    !> first is the finest, with `cells` cells and `steps` steps, and each next has half of both.
    !> `courant` is sqrt(a) dt/dx, `stiffness` the finest dt/epsilon, and `drift` b/sqrt(a).
    subroutine solve_jin_xin(control, key, first, samples, choices, grids, cells, steps, courant, &
                             stiffness, drift, total, initial, u, status)
        !f2py threadsafe
        integer(int32), intent(in) :: control(2)
        integer(int64), intent(in) :: key(4), first, steps
        integer, intent(in) :: samples, choices, grids, cells, total
        real(real64), intent(in) :: courant, stiffness, drift, initial(total)
        real(real64), intent(out) :: u(total, samples)
        integer(int32), intent(out) :: status(samples)

        !$omp parallel num_threads(team_size(control, samples, lanes))
        call solve_share(control, key, first, samples, &
                         problem(choices, grids, cells, steps, courant, stiffness, drift), total, &
                         initial, u, status)
        !$omp end parallel
    end subroutine solve_jin_xin

    !> One thread's share of the samples.
    subroutine solve_share(control, key, first, samples, task, total, initial, u, status)
        integer(int32), intent(in) :: control(2)
        integer(int64), intent(in) :: key(4), first
        integer, intent(in) :: samples, total
        type(problem), intent(in) :: task
        real(real64), intent(in) :: initial(total)
        real(real64), intent(inout) :: u(total, samples)
        integer(int32), intent(inout) :: status(samples)
        real(real64), allocatable, target :: state(:), noise(:)
        type(generator) :: source
        integer :: failure, done, used

        allocate (state(0:2*lanes*(total + task%grids) + 7), &
                  noise(0:2*lanes*task%choices*(total - task%cells) + 7), stat=failure)
        !$omp do schedule(guided)
        do done = 0, samples - 1, lanes
            used = min(lanes, samples - done)
            status(done + 1:done + used) = merge(status_ok, status_no_memory, failure == 0)
            if (failure /= 0) cycle
            call seed_lanes(key, first + done, source)
            call solve_batch(control, task, total, initial, source, &
                             state(to_cache_line(state(0))), noise(to_cache_line(noise(0))), &
                             u(:, done + 1:done + used), status(done + 1:done + used))
        end do
    end subroutine solve_share

    !> Up to `lanes` samples, side by side.
    !>
    !> Each grid's part of `state` ends in a ghost cell. noise(:, k, i) is for coarse cell i, from
    !> the two cells that it covers on the next finer grid, in the k-th of the steps that it covers.
    subroutine solve_batch(control, task, total, initial, source, state, noise, u, status)
        integer(int32), intent(in) :: control(2)
        type(problem), intent(in) :: task
        integer, intent(in) :: total
        real(real64), intent(in) :: initial(total)
        type(generator), intent(inout) :: source
        real(real64), intent(out) :: state(lanes, 2, total + task%grids)
        real(real64), intent(out) :: noise(lanes*task%choices, 2, task%cells + 1:total), u(:, :)
        integer(int32), intent(inout) :: status(:)
        integer(int64) :: step
        integer :: before(0:task%grids), g, i

        before = [(2*(task%cells - shiftr(task%cells, g)), g=0, task%grids - 1), total]
        do g = 0, task%grids - 1
            do i = before(g) + 1, before(g + 1)
                state(:, :, i + g) = initial(i)
            end do
        end do
        do step = 1, task%steps
            if (halted(control)) then
                status = status_halted
                return
            end if
            do g = 0, min(trailz(step), task%grids - 1)
                call advance(task, total, g, before(g), merge(1, 2, btest(step, g)), source, &
                             noise, state(:, :, before(g) + g + 1:before(g + 1) + g + 1))
            end do
        end do
        do g = 0, task%grids - 1
            do i = before(g) + 1, before(g + 1)
                u(i, :) = (state(:size(status), 1, i + g) + state(:size(status), 2, i + g))/2
            end do
        end do
        do i = 1, size(status)
            if (.not. all(abs(u(:, i)) < unbounded)) status(i) = status_diverged
        end do
    end subroutine solve_batch

    !> One step on grid g, which has `before` cells before it, and is the `half`-th of a coarse one.
    !>
    !> It goes a tile of cells at a time, so that their uniforms stay in cache.
    pure subroutine advance(task, total, g, before, half, source, noise, state)
        type(problem), intent(in) :: task
        integer, intent(in) :: total, g, before, half
        type(generator), intent(inout) :: source
        real(real64), intent(inout) :: noise(lanes*task%choices, 2, task%cells + 1:total)
        real(real64), intent(inout) :: state(lanes, 2, shiftr(task%cells, g) + 1)
        integer, parameter :: tile = 16
        real(real64) :: uniforms(lanes*fully_random*tile), joined(lanes*task%choices, tile/2)
        real(real64) :: inflow(lanes), keep
        integer :: n, rows, done, m, coarse

        n = shiftr(task%cells, g)
        rows = lanes*task%choices
        keep = 1/(1 + task%stiffness*2**g)
        inflow = state(:, 1, n)
        state(:, 2, n + 1) = state(:, 2, 1)
        do done = 0, n - 1, tile
            m = min(tile, n - done)
            if (g == 0) then
                call fill_uniforms(source, task%choices*m, uniforms)
            else
                call join_pairs(coupling_maximum, rows, m, &
                                noise(:, :, before + done + 1:before + done + m), uniforms)
            end if
            call sweep(task, keep, m, uniforms, inflow, state(:, :, done + 1:done + m + 1))
            if (g == task%grids - 1) cycle
            coarse = before + n + done/2
            call join_pairs(coupling_maximum, rows, m/2, uniforms, joined)
            noise(:, half, coarse + 1:coarse + m/2) = joined(:, :m/2)
        end do
    end subroutine advance

    !> One step on n cells, in place. `inflow` is the r of the cell before, as it was.
    !>
    !> `keep` is the weight of v against b u.
    pure subroutine sweep(task, keep, n, uniforms, inflow, state)
        type(problem), intent(in) :: task
        real(real64), intent(in) :: keep
        integer, intent(in) :: n
        real(real64), intent(in) :: uniforms(lanes, task%choices, n)
        real(real64), intent(inout) :: inflow(lanes), state(lanes, 2, n + 1)
        real(real64), parameter :: zero = 0, one = 1
        real(real64), dimension(lanes) :: right, left, relax
        real(real64) :: r, l, change
        integer :: i, lane

        right = task%courant
        left = task%courant
        relax = 1 - keep
        do i = 1, n
            ! A random scheme turns each weight into 1 or 0.
            if (task%choices /= deterministic) then
                !$omp simd
                do lane = 1, lanes
                    relax(lane) = merge(one, zero, uniforms(lane, 1, i) >= keep)
                end do
            end if
            if (task%choices == fully_random) then
                !$omp simd
                do lane = 1, lanes
                    right(lane) = merge(one, zero, uniforms(lane, 2, i) < task%courant)
                    left(lane) = merge(one, zero, uniforms(lane, 3, i) < task%courant)
                end do
            end if
            !$omp simd private(r, l, change)
            do lane = 1, lanes
                r = state(lane, 1, i) + right(lane)*(inflow(lane) - state(lane, 1, i))
                l = state(lane, 2, i) + left(lane)*(state(lane, 2, i + 1) - state(lane, 2, i))
                inflow(lane) = state(lane, 1, i)
                change = relax(lane)*((task%drift - 1)/2*r + (task%drift + 1)/2*l)
                state(lane, 1, i) = r + change
                state(lane, 2, i) = l - change
            end do
        end do
    end subroutine sweep

end module jin_xin
