!> Steps one flow through time, by Adams-Bashforth 2 with a projection in every step.
!>
!> The projection is exact, so this is that method for the divergence-free velocity, and has no
!> splitting error.
module time_loop
    use, intrinsic :: iso_fortran_env, only: int32, int64, real64
    use momentum, only: advance_momentum, flux_rows
    use projection, only: project
    use runtime, only: halted, status_ok, status_halted, status_no_memory, status_diverged, &
                       to_cache_line
    use staggered, only: channel
    use strip_solver, only: strip_factors, strip_space, lanes, tile
    implicit none (type, external)
    private
    public :: solve_share

    !> One thread's arrays, which all lie in `pool`, with each row starting on a cache line.
    type :: flow_space
        real(real64), allocatable :: pool(:)
        real(real64), pointer, contiguous :: u(:, :), v(:, :), du(:), dv(:), fluxes(:), row(:)
        type(strip_space) :: strips
    end type flow_space

    !> Steps are these parts of the longest stable one, before `burn_in` and after it.
    type, public :: flow_settings
        real(real64) :: viscosity, burn_in, parts(2)
    end type flow_settings

contains

    !> One thread's share of the samples of solve_flow.
    subroutine solve_share(control, grid, factors, settings, times, winds, fields, impulses, &
                           steps, status)
        use, intrinsic :: ieee_arithmetic, only: ieee_get_underflow_mode, ieee_set_underflow_mode, &
                                                 ieee_support_underflow_control
        integer(int32), intent(in) :: control(2)
        type(channel), intent(in) :: grid
        type(strip_factors), intent(in) :: factors
        type(flow_settings), intent(in) :: settings
        real(real64), intent(in) :: times(:), winds(:, :)
        real(real64), contiguous, intent(inout) :: fields(:, :, :, :, :)
        real(real64), intent(inout) :: impulses(:, :, :)
        integer(int64), intent(inout) :: steps(:)
        integer(int32), intent(inout) :: status(:)
        type(flow_space), target :: space
        integer :: failure, sample
        logical :: gradual

        ! The pressure's short modes decay through the subnormal numbers, away from the body.
        if (ieee_support_underflow_control(times(1))) then
            call ieee_get_underflow_mode(gradual)
            call ieee_set_underflow_mode(.false.)
        end if
        call allocate_space(grid, factors, space, failure)
        !$omp do schedule(dynamic)
        do sample = 1, size(status)
            status(sample) = status_no_memory
            if (failure /= 0) cycle
            call integrate(control, grid, factors, settings, times, winds(:, sample), space, &
                           fields(:, :, :, :, sample), impulses(:, :, sample), steps(sample), &
                           status(sample))
        end do
        if (ieee_support_underflow_control(times(1))) call ieee_set_underflow_mode(gradual)
    end subroutine solve_share

    subroutine allocate_space(grid, factors, space, failure)
        type(channel), intent(in) :: grid
        type(strip_factors), intent(in) :: factors
        type(flow_space), target, intent(out) :: space
        integer, intent(out) :: failure
        integer :: field, wide, sizes(10), at(10), k

        field = grid%stride*(grid%ny + 4)
        wide = lanes*(factors%strips + 1)
        sizes = [field, field, field, field, flux_rows*grid%stride, 2*grid%stride, &
                 wide*(grid%ny + 2), wide, (factors%strips + 1)*grid%ny, &
                 4*factors%modes*(factors%strips + 2*tile + 1)]
        allocate (space%pool(sum(sizes) + 2*lanes*(size(sizes) + 1)), stat=failure)
        if (failure /= 0) return
        at(1) = 1 + lanes + to_cache_line(space%pool(1))
        do k = 2, size(sizes)
            at(k) = at(k - 1) + lanes*((sizes(k - 1) - 1)/lanes + 2)
        end do
        ! The first five have two ghosts before each row's first cell.
        space%u(-1:grid%stride - 2, -1:grid%ny + 2) => space%pool(at(1) - 2:)
        space%v(-1:grid%stride - 2, -1:grid%ny + 2) => space%pool(at(2) - 2:)
        space%du(1:field) => space%pool(at(3) - 2:)
        space%dv(1:field) => space%pool(at(4) - 2:)
        space%fluxes(1:sizes(5)) => space%pool(at(5) - 2:)
        space%row(1:sizes(6)) => space%pool(at(6):)
        space%strips%rows(1:wide, 0:grid%ny + 1) => space%pool(at(7):)
        space%strips%carry(1:wide) => space%pool(at(8):)
        space%strips%separators(0:factors%strips, 1:grid%ny) => space%pool(at(9):)
        space%strips%columns(1:factors%modes, 0:factors%strips + 2*tile, 1:4) => space%pool(at(10):)
    end subroutine allocate_space

    !> One sample of solve_flow.
    subroutine integrate(control, grid, factors, settings, times, wind, space, fields, impulses, &
                         steps, status)
        integer(int32), intent(in) :: control(2)
        type(channel), intent(in) :: grid
        type(strip_factors), intent(in) :: factors
        type(flow_settings), intent(in) :: settings
        real(real64), intent(in) :: times(:), wind(:)
        type(flow_space), target, intent(inout) :: space
        real(real64), contiguous, intent(inout) :: fields(0:, 0:, :, :)
        real(real64), intent(out) :: impulses(:, :)
        integer(int64), intent(out) :: steps
        integer(int32), intent(out) :: status
        ! Steps shrink as speeds grow, so a flow that blew up would crawl on and never overflow.
        real(real64), parameter :: most_growth = 1000
        real(real64) :: time, dt, last_dt, lean, rate, most_rate, impulse(2), total(2), &
                        window, last_window
        integer :: recorded
        logical :: averaging, last

        associate (nx => grid%nx, ny => grid%ny, final_time => times(size(times)))
            averaging = size(fields, 4) > 1
            space%pool = 0
            space%u(0:nx, 1:ny) = fields(:, 1:, 1, 1)
            space%v(1:nx, 1:ny - 1) = fields(1:, 1:ny - 1, 2, 1)
            fields = 0
            impulses = 0
            impulse = 0
            call project(grid, factors, settings%viscosity, space%strips, space%u, space%v, &
                         space%row, impulse, rate)
            most_rate = most_growth*rate
            time = 0
            total = 0
            last_dt = 1
            last_window = 0
            recorded = 0
            steps = 0
            do
                status = merge(status_halted, status_ok, halted(control))
                if (.not. (rate <= most_rate .and. sum(abs(total)) <= huge(rate))) then
                    status = status_diverged
                end if
                if (status /= status_ok) return
                dt = settings%parts(merge(1, 2, time < settings%burn_in))/rate
                last = time + dt >= final_time
                ! The last two steps share what is left: a sliver would spoil the last pressure.
                if (time + 2*dt > final_time) dt = (final_time - time)/merge(1, 2, last)
                lean = 0
                if (steps > 0) lean = dt/last_dt/2
                window = min(max(time + dt - settings%burn_in, 0.0_real64), dt)
                if (averaging .and. window > 0) then
                    call add_fields(space, (last_window + window)/2, last_window/last_dt, &
                                    fields(:, :, :, 2))
                end if

                impulse = 0
                call advance_momentum(grid, settings%viscosity, [dt*(1 + lean), -dt*lean], &
                                      space%u, space%v, space%du, space%dv, space%fluxes, impulse)
                if (size(wind) > 1) space%u(0, 1:ny) = between(wind, (time + dt)/final_time)
                call project(grid, factors, settings%viscosity, space%strips, space%u, space%v, &
                             space%row, impulse, rate)

                do while (recorded < size(times))
                    if (times(recorded + 1) > time + dt .and. .not. last) exit
                    recorded = recorded + 1
                    impulses(:, recorded) = total + impulse*((times(recorded) - time)/dt)
                end do
                total = total + impulse
                time = time + dt
                steps = steps + 1
                last_dt = dt
                last_window = window
                if (last) exit
            end do
            call add_fields(space, 1.0_real64, 1/dt, fields(:, :, :, 1))
            if (averaging) then
                call add_fields(space, window/2, window/dt, fields(:, :, :, 2))
                fields(:, :, :, 2) = fields(:, :, :, 2)/(final_time - settings%burn_in)
            end if
        end associate
    end subroutine integrate

    !> Linear interpolation in `values`, which lie evenly from 0 to 1.
    pure real(real64) function between(values, place)
        real(real64), intent(in) :: values(0:), place
        integer :: k

        k = min(int(place*ubound(values, 1)), ubound(values, 1) - 1)
        between = values(k) + (place*ubound(values, 1) - k)*(values(k + 1) - values(k))
    end function between

    !> Add multiples of the velocity and of the last step's potential.
    pure subroutine add_fields(space, of_velocity, of_potential, sums)
        type(flow_space), intent(in) :: space
        real(real64), intent(in) :: of_velocity, of_potential
        real(real64), contiguous, intent(inout) :: sums(0:, 0:, :)
        integer :: j, nx

        nx = ubound(sums, 1)
        do j = 1, ubound(sums, 2)
            sums(:, j, 1) = sums(:, j, 1) + of_velocity*space%u(0:nx, j)
            sums(1:, j, 2) = sums(1:, j, 2) + of_velocity*space%v(1:nx, j)
            sums(1:, j, 3) = sums(1:, j, 3) + of_potential*space%strips%rows(1:nx, j)
        end do
    end subroutine add_fields

end module time_loop
