!> Incompressible flow of unit density along a channel, past a rectangle.
module navier_stokes
    use, intrinsic :: iso_fortran_env, only: int32, int64, real64
    implicit none (type, external)
    private
    public :: solve_flow

contains

    !> Advance each sample to the last of `times`, which ascend.
    !>
    !> fields(:, :, :, 1, sample) holds u and v. It returns u, v and p, and with two `copies` the
    !> second has their averages after `burn_in`. The inlet keeps its u, unless `winds` has its
    !> speeds at even intervals from time 0 to the end.
    !> `impulses` are the integrals of the force on the body up to each of `times`. `body` has its
    !> front, rear, bottom and top faces, and `parts` are as in flow_settings. The arguments from
    !> `ends` to `junctions` are the pressure's factors, from pyuq/models/flow/pressure.py.
    subroutine solve_flow(control, viscosity, burn_in, parts, times, winds, body, x, y, &
                          ends, transforms, edges, pivots, chains, bases, overlaps, junctions, &
                          fields, impulses, steps, status, &
                          nx, ny, stride, strips, modes, records, gusts, copies, samples)
        !f2py threadsafe
        use runtime, only: team_size
        use staggered, only: channel, width, per_gap
        use strip_solver, only: strip_factors
        use time_loop, only: flow_settings, solve_share
        integer(int32), intent(in) :: control(2)
        integer, intent(in) :: nx, ny, stride, strips, modes, records, gusts, copies, samples
        integer, intent(in) :: body(4)
        real(real64), intent(in) :: viscosity, burn_in, parts(2), times(records)
        real(real64), intent(in) :: winds(gusts, samples)
        integer, target, intent(in) :: ends(0:strips)
        real(real64), target, intent(in) :: x(stride, 5), y(0:ny + 1, 5), &
                                            transforms(8, 8, strips, 2), edges(8, strips + 1, 2), &
                                            pivots(8*strips, ny), chains(modes, strips, 2, 2), &
                                            bases(modes*modes, 2, 2, 2), &
                                            overlaps(modes*modes, 2, 2), junctions(4*modes*modes, 2)
        real(real64), intent(inout) :: fields(0:nx, 0:ny, 3, copies, samples)
        real(real64), intent(out) :: impulses(2, records, samples)
        integer(int64), intent(out) :: steps(samples)
        integer(int32), intent(out) :: status(samples)
        type(channel) :: grid
        type(strip_factors) :: factors

        grid = channel(nx, ny, stride, body(1), body(2), body(3), body(4), x, y)
        factors = strip_factors(strips, ny, modes, count(ends(1:) <= body(1)), &
                                count(ends(1:) <= body(2)), ends, null(), null(), transforms, &
                                edges, pivots, bases, overlaps, junctions, chains)
        factors%heights => y(1:ny, width)
        factors%links(0:) => y(0:ny, per_gap)

        !$omp parallel num_threads(team_size(control, samples, 1))
        call solve_share(control, grid, factors, flow_settings(viscosity, burn_in, parts), times, &
                         winds, fields, impulses, steps, status)
        !$omp end parallel
    end subroutine solve_flow

end module navier_stokes
