!> The heat equation on (0, 1) forced by white noise, from rest, with zero boundary values:
!>
!>     U_j <- U_j + (dt/dx^2)(U_j+1 - 2 U_j + U_j-1) + sqrt(dt/dx) Z_j.
!>
!> With `coupling_modes` the same scheme is stepped in its eigenvectors sqrt(2) sin(k pi x):
!>
!>     A_k <- (1 - 4 (dt/dx^2) sin^2(k pi dx/2)) A_k + sqrt(dt) Z_k.
module stochastic_heat
    use, intrinsic :: iso_fortran_env, only: int32, int64, real64
    use nested_noise, only: noise_chain, allocate_noise, restart_noise, next_noise, coupling_modes
    use runtime, only: halted, team_size, status_ok, status_halted, status_no_memory
    use streams, only: lanes
    implicit none (type, external)
    private
    public :: solve_heat

contains

    !> Solve the samples `indices` on `grids` nested grids, the finest with `intervals` and `steps`.
    !>
    !> outputs(:, g) is for grid g, finest first: the squared amplitude of sine mode `mode`, which
    !> is zero on a grid too coarse to hold it, or the energy if `mode` is 0. For `leading`,
    !> `shapes` and `sines`, see steering.f90.
    subroutine solve_heat(control, key, samples, indices, directions, leading, nodes, shapes, &
                          steered, sines, grids, coupling, intervals, steps, final_time, mode, &
                          outputs, status)
        !f2py threadsafe
        integer(int32), intent(in) :: control(2)
        integer, intent(in) :: samples, directions, nodes, steered, grids, coupling, intervals, mode
        integer(int64), intent(in) :: key(4), indices(samples), steps
        real(real64), intent(in) :: leading(samples, directions), shapes(nodes, directions)
        real(real64), intent(in) :: sines(directions, steered), final_time
        real(real64), intent(out) :: outputs(samples, grids)
        integer(int32), intent(out) :: status(samples)

        !$omp parallel num_threads(team_size(control, samples, lanes))
        call solve_share(control, key, samples, indices, leading, shapes, sines, grids, coupling, &
                         intervals, steps, final_time, mode, outputs, status)
        !$omp end parallel
    end subroutine solve_heat

    !> One thread's share of the samples.
    subroutine solve_share(control, key, samples, indices, leading, shapes, sines, grids, &
                           coupling, intervals, steps, final_time, mode, outputs, status)
        integer(int32), intent(in) :: control(2)
        integer, intent(in) :: samples, grids, coupling, intervals, mode
        integer(int64), intent(in) :: key(4), indices(samples), steps
        real(real64), contiguous, intent(in) :: leading(:, :), shapes(:, :), sines(:, :)
        real(real64), intent(in) :: final_time
        real(real64), intent(inout) :: outputs(samples, 0:grids - 1)
        integer(int32), intent(inout) :: status(samples)
        type(noise_chain) :: noise
        ! The solution is kept in units of its noise's scale, which `output` puts back.
        real(real64), allocatable :: u(:, :, :), decay(:, :), weights(:, :)
        real(real64) :: ratio, dt, values(lanes)
        integer(int64) :: step
        integer :: failure, done, used, g, n, last
        logical :: spectral

        spectral = coupling == coupling_modes
        dt = final_time/steps
        ratio = dt*real(intervals, real64)**2
        call allocate_noise(coupling, intervals, grids, size(leading, 2), noise, failure)
        if (failure == 0) then
            allocate (u(lanes, 0:intervals, 0:grids - 1), decay(intervals, 0:grids - 1), &
                      weights(intervals, 0:grids - 1), stat=failure)
        end if
        if (failure == 0) then
            do g = 0, grids - 1
                call tabulate(shiftr(intervals, g), spectral, mode, ratio, dt*4.0_real64**g, &
                              decay(:, g), weights(:, g))
            end do
        end if

        !$omp do schedule(guided)
        do done = 0, samples - 1, lanes
            used = min(lanes, samples - done)
            status(done + 1:done + used) = merge(status_ok, status_no_memory, failure == 0)
            if (failure /= 0) cycle
            call restart_noise(key, indices, leading, done, noise)
            u = 0
            do step = 1, steps
                if (mod(step, 64_int64) == 1) then
                    if (halted(control)) exit
                end if
                call next_noise(step, shapes, sines, noise, last)
                do g = 0, last
                    n = shiftr(intervals, g)
                    if (spectral) then
                        call step_modes(n, decay(:, g), noise%grid(g)%now, u(:, :, g))
                    else
                        call step_nodes(n, ratio, noise%grid(g)%now, u(:, :, g))
                    end if
                end do
            end do
            if (step <= steps) status(done + 1:done + used) = status_halted
            do g = 0, grids - 1
                values = output(shiftr(intervals, g), mode, weights(:, g), u(:, :, g))
                outputs(done + 1:done + used, g) = values(:used)
            end do
        end do
    end subroutine solve_share

    !> Each mode's decay per step, and each node's or mode's weight in the output.
    pure subroutine tabulate(n, spectral, mode, ratio, dt, decay, weights)
        integer, intent(in) :: n, mode
        logical, intent(in) :: spectral
        real(real64), intent(in) :: ratio, dt
        real(real64), intent(out) :: decay(n), weights(n)
        real(real64), parameter :: pi = acos(-1.0_real64)
        integer :: j

        decay = [(1 - 4*ratio*sin(j*pi/(2*n))**2, j=1, n)]
        if (mode == 0) then
            weights = dt
        else if (mode >= n) then
            weights = 0
        else if (spectral) then
            weights = [(merge(sqrt(dt), 0.0_real64, j == mode), j=1, n)]
        else
            weights = [(sqrt(2*dt/n)*sin(mode*pi*j/n), j=1, n)]
        end if
    end subroutine tabulate

    pure subroutine step_nodes(n, ratio, z, u)
        integer, intent(in) :: n
        real(real64), intent(in) :: ratio, z(lanes, 0:n - 1)
        real(real64), intent(inout) :: u(lanes, 0:n)
        real(real64) :: left(lanes), centre
        integer :: j, lane

        left = 0
        do j = 1, n - 1
            !$omp simd private(centre)
            do lane = 1, lanes
                centre = u(lane, j)
                u(lane, j) = (z(lane, j) + (1 - 2*ratio)*centre) &
                             + ratio*(left(lane) + u(lane, j + 1))
                left(lane) = centre
            end do
        end do
    end subroutine step_nodes

    pure subroutine step_modes(n, decay, z, u)
        integer, intent(in) :: n
        real(real64), intent(in) :: decay(n), z(lanes, 0:n - 1)
        real(real64), intent(inout) :: u(lanes, 0:n)
        integer :: k, lane

        do k = 1, n - 1
            !$omp simd
            do lane = 1, lanes
                u(lane, k) = decay(k)*u(lane, k) + z(lane, k)
            end do
        end do
    end subroutine step_modes

    pure function output(n, mode, weights, u) result(values)
        integer, intent(in) :: n, mode
        real(real64), intent(in) :: weights(n), u(lanes, 0:n)
        real(real64) :: values(lanes)
        integer :: j

        values = 0
        if (mode == 0) then
            do j = 1, n - 1
                values = values + weights(j)*u(:, j)**2
            end do
        else
            do j = 1, n - 1
                values = values + weights(j)*u(:, j)
            end do
            values = values**2
        end if
    end function output

end module stochastic_heat
