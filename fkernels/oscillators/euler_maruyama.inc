! Euler and Maruyama's scheme, X <- X + h f(X) + sigma dW, with several h on one Brownian path.
!
! A module like van_der_pol.f90 includes this, and defines `components`, `forced` and `drift`.
! Being in one file with them lets the compiler keep the state in registers.

!> Solve the samples `indices` from `start` on each grid. Grid 1 takes `steps` steps of `dt`, and a
!> step of grid g spans ratios(g) of those. Before that, all share `lead_steps` steps of `lead_dt`.
!>
!> `averages` are over the states that a grid reaches after the first `skipped` fine steps. `paths`
!> holds the state at every `stride` fine steps, if `records` is above 0. `log_weights` is 0
!> without a `spring`: see spring.inc. For `leading` and `sines`, see steering.f90.
subroutine solve_oscillator(control, key, samples, indices, directions, leading, steered, sines, &
                            width, grids, records, c, sigma, spring, start, lead_steps, lead_dt, &
                            steps, dt, skipped, ratios, stride, averages, log_weights, paths, &
                            status)
    !f2py threadsafe
    integer(int32), intent(in) :: control(2)
    integer, intent(in) :: samples, directions, steered, width, grids, records
    integer(int64), intent(in) :: key(4), indices(samples)
    real(real64), intent(in) :: leading(samples, directions), sines(directions, steered)
    real(real64), intent(in) :: c(3), sigma, spring, start(samples, width), lead_dt, dt
    integer(int64), intent(in) :: lead_steps, steps, skipped, ratios(grids), stride
    real(real64), intent(out) :: averages(samples, width, grids), log_weights(samples, grids)
    real(real64), intent(out) :: paths(samples, width, records, grids)
    integer(int32), intent(out) :: status(samples)

    !$omp parallel num_threads(team_size(control, samples, lanes))
    call solve_share(control, key, samples, indices, leading, sines, grids, records, c, sigma, &
                     spring, start, lead_steps, lead_dt, steps, dt, skipped, ratios, stride, &
                     averages, log_weights, paths, status)
    !$omp end parallel
end subroutine solve_oscillator

!> One thread's share of the samples.
subroutine solve_share(control, key, samples, indices, leading, sines, grids, records, c, sigma, &
                       spring, start, lead_steps, lead_dt, steps, dt, skipped, ratios, stride, &
                       averages, log_weights, paths, status)
    integer(int32), intent(in) :: control(2)
    integer, intent(in) :: samples, grids, records
    integer(int64), intent(in) :: key(4), indices(samples)
    real(real64), contiguous, intent(in) :: leading(:, :), sines(:, :)
    real(real64), intent(in) :: c(3), sigma, spring, start(samples, components), lead_dt, dt
    integer(int64), intent(in) :: lead_steps, steps, skipped, ratios(grids), stride
    real(real64), intent(inout) :: averages(samples, components, grids), log_weights(samples, grids)
    real(real64), intent(inout) :: paths(samples, components, records, grids)
    integer(int32), intent(inout) :: status(samples)
    ! An unstable scheme passes this size within a few steps, and never comes back.
    real(real64), parameter :: diverged = 1.0e20_real64
    type(noise_tile) :: noise
    real(real64), allocatable :: state(:, :, :), total(:, :, :), log_weight(:, :)
    integer(int64) :: now, next
    integer :: failure, done, used, g, lane

    allocate (state(lanes, components, grids), total(lanes, components, grids), &
              log_weight(lanes, grids), stat=failure)

    !$omp do schedule(guided)
    do done = 0, samples - 1, lanes
        used = min(lanes, samples - done)
        status(done + 1:done + used) = merge(status_ok, status_no_memory, failure == 0)
        if (failure /= 0) cycle
        call restart_tile(key, indices, leading, done, sigma <= 0, noise)
        do lane = 1, lanes
            state(lane, :, 1) = start(done + min(lane, used), :)
        end do
        total = 0
        log_weight = 0
        call march(control, c, sigma, 0.0_real64, lead_steps, lead_dt, 1, ratios, sines, noise, &
                   state, total, log_weight)
        do g = 2, grids
            state(:, :, g) = state(:, :, 1)
        end do

        now = 0
        do
            if (now == skipped) total = 0
            next = merge(skipped, steps, now < skipped)
            if (records > 0) then
                if (mod(now, stride) == 0) then
                    paths(done + 1:done + used, :, now/stride + 1, :) = state(:used, :, :)
                end if
                next = min(next, (now/stride + 1)*stride)
            end if
            if (now == steps .or. halted(control)) exit
            call march(control, c, sigma, spring, next - now, dt, grids, ratios, sines, noise, &
                       state, total, log_weight)
            now = next
        end do

        do lane = 1, used
            if (maxval(abs(state(lane, :, :))) > diverged) status(done + lane) = status_diverged
        end do
        if (halted(control)) status(done + 1:done + used) = status_halted
        do g = 1, grids
            averages(done + 1:done + used, :, g) = total(:used, :, g)/((steps - skipped)/ratios(g))
        end do
        log_weights(done + 1:done + used, :) = log_weight(:used, :)
    end do
end subroutine solve_share

!> Advance every grid by `steps` fine steps, which make whole steps of each.
subroutine march(control, c, sigma, spring, steps, dt, grids, ratios, sines, noise, state, total, &
                 log_weight)
    integer(int32), intent(in) :: control(2)
    real(real64), intent(in) :: c(3), sigma, spring, dt
    integer, intent(in) :: grids
    integer(int64), intent(in) :: steps, ratios(grids)
    real(real64), contiguous, intent(in) :: sines(:, :)
    type(noise_tile), intent(inout) :: noise
    real(real64), intent(inout), dimension(lanes, components, grids) :: state, total
    real(real64), intent(inout) :: log_weight(lanes, grids)
    real(real64), dimension(lanes, components, grids) :: rate, pull
    real(real64) :: pending(lanes, forced, grids)
    integer(int64) :: now, waiting(grids)
    integer :: taken, own, row, g

    pending = 0
    waiting = 0
    now = 0
    do while (now < steps)
        if (noise%used == tile) then
            if (halted(control)) return
            call refill_tile(sines, noise)
        end if
        row = noise%used + 1
        taken = int(min(int((tile - noise%used)/forced, int64), steps - now))
        if (spring > 0 .and. grids > 1) then
            call step_with_spring(c, sigma, spring, now, taken, dt, grids, ratios, &
                                  noise%normals(1, row), state, total, rate, pull, log_weight)
        else
            own = taken
            do g = 1, grids
                call step_alone(c, sigma*sqrt(dt), own, dt*ratios(g), noise%normals(1, row), &
                                state(:, :, g), total(:, :, g))
                if (g == grids .or. own == 0) exit
                call gather(ratios(g + 1)/ratios(g), forced, own, noise%normals(1, row), &
                            pending(:, :, g), waiting(g))
            end do
        end if
        noise%used = noise%used + taken*forced
        now = now + taken
    end do
end subroutine march

!> Take `steps` steps of `dt`, with noise `scale` times `normals`, and add each state to `total`.
pure subroutine step_alone(c, scale, steps, dt, normals, state, total)
    integer, intent(in) :: steps
    real(real64), intent(in) :: c(3), scale, dt, normals(lanes, forced, steps)
    real(real64), intent(inout), dimension(lanes, components) :: state, total
    integer, parameter :: free = components - forced
    real(real64), dimension(lanes, components) :: x, rate, running  ! copies, which are aligned
    real(real64) :: moved
    integer :: step, k, lane

    x = state
    running = total
    ! gfortran passes the state from turn to turn through memory, so a turn takes several steps.
    !GCC$ unroll 4
    do step = 1, steps
        call drift(c, x, rate)
        !GCC$ unroll 4
        do k = 1, components
            !$omp simd private(moved)
            do lane = 1, lanes
                moved = x(lane, k)
                if (k > free) moved = moved + scale*normals(lane, max(k - free, 1), step)
                x(lane, k) = bounded(moved + dt*rate(lane, k))
                running(lane, k) = running(lane, k) + x(lane, k)
            end do
        end do
    end do
    state = x
    total = running
end subroutine step_alone

!> Keeps a path that has diverged from overflowing, so that no lane ever makes a NaN.
elemental real(real64) function bounded(x)
    real(real64), intent(in) :: x
    real(real64), parameter :: bound = 1.0e50_real64

    bounded = max(-bound, min(bound, x))
end function bounded
