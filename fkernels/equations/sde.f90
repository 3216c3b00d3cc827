!> Steps a system of SDEs on several levels of one Brownian path.
!>
!> `formulas` has the scheme: `advance` takes one step of everything that is carried, which is the
!> state and the outputs' running values. `watch` counts unstable steps, and `pull` is the spring.
!>
!> Level 0 draws a normal z for each step. Each finer level splits a step in two by a Brownian
!> bridge, (z + w)/sqrt(2) and (z - w)/sqrt(2), with w from a stream of its own. So a level's path
!> is the same whichever other levels are solved. pyuq/equations/sde_twin.py does the same in NumPy.
module sde
    use, intrinsic :: iso_c_binding, only: c_f_procpointer, c_funptr
    use, intrinsic :: iso_fortran_env, only: int32, int64, real64
    use borrowing, only: lanes, seeding, drawing
    use formulas, only: states, carried, noises, constants, tile, records, has_spring, advance, &
                        watch, pull
    implicit none (type, external)
    private
    public :: solve

    real(real64), parameter :: root_half = sqrt(0.5_real64)
    !> Steps between two tests of stability. It divides `tile`.
    integer, parameter :: watched = 8

contains

    !> Solve samples `first` + 1 to `last`, in whole groups of `lanes`, on the ascending `levels`.
    !>
    !> `carry` holds the start, and then the end. `paths` gets the state after each of level 0's
    !> `steps`, if `records`. Direction k turns the noise forced(k) by the cosines and sines in
    !> `turns`: see steering.f90. With `pulled`, two neighbouring levels are joined by the spring.
    subroutine solve(control, routines, first, last, z, samples, indices, keys, grids, levels, &
                     steps, final_time, directions, forced, turns, leading, pulled, c, carry, &
                     paths, log_weights) bind(C)
        integer(int32), volatile, intent(inout) :: control(2)
        type(c_funptr), intent(in) :: routines(3)
        integer(int64), intent(in) :: first, last, samples, grids, steps, directions, pulled
        integer(int64), intent(in) :: levels(grids), indices(samples), keys(4, 0:levels(grids))
        integer(int64), intent(in) :: forced(directions)
        real(real64), intent(inout) :: z(lanes, noises, tile, -1:levels(grids))
        real(real64), intent(in) :: final_time, turns(2, steps, directions)
        real(real64), intent(in) :: leading(samples, directions), c(samples, constants, grids)
        real(real64), intent(inout) :: carry(samples, carried, grids), log_weights(samples, 2)
        real(real64), intent(inout) :: paths(samples, states, steps, grids)
        procedure(seeding), pointer :: seed
        procedure(drawing), pointer :: draw
        integer(int64) :: sources(4*lanes, 0:levels(grids)), done, part, start, finest, level, g, k
        real(real64) :: held(lanes, directions), dt
        integer :: taken, half

        call c_f_procpointer(routines(1), seed)
        call c_f_procpointer(routines(2), draw)
        finest = levels(grids)
        do done = first, last - 1, lanes
            do level = 0, merge(finest, -1_int64, noises > 0)
                call seed(keys(:, level), indices(done + 1), sources(:, level))
            end do
            held = leading(done + 1:done + lanes, :)
            ! A tile of one level's steps covers two tiles of the next level's.
            do part = 0, (shiftl(steps, finest) - 1)/tile
                if (control(2) /= 0) return
                do level = max(finest - trailz(part), 0_int64), finest
                    start = shiftr(part, finest - level)*tile
                    taken = int(min(int(tile, int64), shiftl(steps, level) - start))
                    half = int(mod(start/tile, 2_int64))*(tile/2) + 1
                    if (noises > 0 .and. level == 0) then
                        call draw(sources(:, 0), even(noises*taken), z(:, :, :, 0))
                        do k = directions, 1, -1
                            call turn(taken, int(forced(k)), turns(1, start + 1, k), held(:, k), &
                                      z(:, :, :, 0))
                        end do
                    else if (noises > 0) then
                        call draw(sources(:, level), even(noises*taken/2), z(:, :, :, -1))
                        call bisect(taken/2, z(:, :, half:, level - 1), z(:, :, :, -1), &
                                    z(:, :, :, level))
                    end if
                    dt = final_time/shiftl(steps, level)
                    if (has_spring .and. pulled /= 0) then
                        if (level < finest) cycle
                        call march_pair(samples, done, steps, level, start, taken, dt, &
                                        z(:, :, half:, level - 1), z(:, :, :, level), c, carry, &
                                        paths, log_weights)
                        cycle
                    end if
                    do g = 1, grids
                        if (levels(g) /= level) cycle
                        call march(samples, done, steps, level, start, taken, dt, &
                                   z(:, :, :, level), c(:, :, g), carry(:, :, g), paths(:, :, :, g))
                    end do
                end do
            end do
        end do
    end subroutine solve

    pure integer function even(count)
        integer, intent(in) :: count

        even = count + mod(count, 2)
    end function even

    pure subroutine turn(taken, noise, turns, held, z)
        integer, intent(in) :: taken, noise
        real(real64), intent(in) :: turns(2, taken)
        real(real64), intent(inout) :: held(lanes), z(lanes, noises, taken)
        real(real64) :: drawn
        integer :: step, lane

        do step = 1, taken
            !$omp simd private(drawn)
            do lane = 1, lanes
                drawn = z(lane, noise, step)
                z(lane, noise, step) = turns(1, step)*drawn + turns(2, step)*held(lane)
                held(lane) = turns(1, step)*held(lane) - turns(2, step)*drawn
            end do
        end do
    end subroutine turn

    pure subroutine bisect(pairs, coarse, fresh, fine)
        integer, intent(in) :: pairs
        real(real64), intent(in), dimension(lanes*noises, pairs) :: coarse, fresh
        real(real64), intent(out) :: fine(lanes*noises, 2, pairs)
        integer :: pair, i

        do pair = 1, pairs
            !$omp simd
            do i = 1, lanes*noises
                fine(i, 1, pair) = root_half*(coarse(i, pair) + fresh(i, pair))
                fine(i, 2, pair) = root_half*(coarse(i, pair) - fresh(i, pair))
            end do
        end do
    end subroutine bisect

    !> Take the `taken` steps after step `start`, for the samples after `done`.
    pure subroutine march(samples, done, steps, level, start, taken, dt, z, c, carry, paths)
        integer(int64), intent(in) :: samples, done, steps, level, start
        integer, intent(in) :: taken
        real(real64), intent(in) :: dt, z(lanes, noises, taken), c(samples, constants)
        real(real64), intent(inout) :: carry(samples, carried), paths(samples, states, steps)
        real(real64) :: x(lanes, carried), own(lanes, constants)
        integer :: before, step

        x = carry(done + 1:done + lanes, :)
        own = c(done + 1:done + lanes, :)
        do before = 0, taken - 1, watched
            do step = before + 1, min(before + watched, taken)
                call advance((start + step - 1)*dt, own, z(:, :, step), x)
                if (records) call record(samples, done, steps, level, start + step, x, paths)
            end do
            call watch((start + step - 1)*dt, own, x)
        end do
        carry(done + 1:done + lanes, :) = x
    end subroutine march

    pure subroutine record(samples, done, steps, level, step, x, paths)
        integer(int64), intent(in) :: samples, done, steps, level, step
        real(real64), intent(in) :: x(lanes, carried)
        real(real64), intent(inout) :: paths(samples, states, steps)

        if (trailz(step) < level) return
        paths(done + 1:done + lanes, :, shiftr(step, level)) = x(:, :states)
    end subroutine record

    !> The coupling of Fang and Giles, "Multilevel Monte Carlo method for ergodic SDEs without
    !> contractivity". Each level's normals are shifted by s towards the other level's path. By
    !> Girsanov's theorem the weight exp(-sum(s z + s^2/2)) then restores that level's mean exactly.
    pure subroutine march_pair(samples, done, steps, level, start, taken, dt, coarse, fine, c, &
                               carry, paths, log_weights)
        integer(int64), intent(in) :: samples, done, steps, level, start
        integer, intent(in) :: taken
        real(real64), intent(in) :: dt, coarse(lanes, noises, taken/2), fine(lanes, noises, taken)
        real(real64), intent(in) :: c(samples, constants, 2)
        real(real64), intent(inout) :: carry(samples, carried, 2), paths(samples, states, steps, 2)
        real(real64), intent(inout) :: log_weights(samples, 2)
        real(real64) :: x(lanes, carried, 2), own(lanes, constants, 2), logs(lanes, 2), t, s
        real(real64) :: shift(lanes, noises), z(lanes, noises, 3)
        integer :: step, j, lane

        x = carry(done + 1:done + lanes, :, :)
        own = c(done + 1:done + lanes, :, :)
        logs = log_weights(done + 1:done + lanes, :)
        do step = 2, taken, 2
            t = (start + step - 2)*dt
            call pull(t, own(:, :, 2), x(:, :, 2), x(:, :, 1), shift)
            do j = 1, noises
                !$omp simd private(s)
                do lane = 1, lanes
                    s = shift(lane, j)/root_half
                    z(lane, j, 1) = fine(lane, j, step - 1) + shift(lane, j)
                    z(lane, j, 2) = fine(lane, j, step) + shift(lane, j)
                    z(lane, j, 3) = coarse(lane, j, step/2) - s
                    logs(lane, 1) = logs(lane, 1) + s*(coarse(lane, j, step/2) - s/2)
                    logs(lane, 2) = logs(lane, 2) - s*(coarse(lane, j, step/2) + s/2)
                end do
            end do
            call advance(t, own(:, :, 1), z(:, :, 3), x(:, :, 1))
            do j = 1, 2
                call advance((start + step + j - 3)*dt, own(:, :, 2), z(:, :, j), x(:, :, 2))
            end do
            do j = 1, 2
                if (records) then
                    call record(samples, done, steps, level, start + step, x(:, :, j), &
                                paths(:, :, :, j))
                end if
                if (mod(step, watched) == 0 .or. step == taken) then
                    call watch((start + step)*dt, own(:, :, j), x(:, :, j))
                end if
            end do
        end do
        carry(done + 1:done + lanes, :, :) = x
        log_weights(done + 1:done + lanes, :) = logs
    end subroutine march_pair

end module sde
