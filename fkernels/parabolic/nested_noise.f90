!> One realisation of space-time noise, seen from a chain of periodic grids.
!>
!> Grid 0 is the finest. Each next grid has half the nodes and four times the step, and takes its
!> noise from the sum S of four steps of the grid before it. On every grid the noise is scaled as
!> if each node had one standard normal, and it has the law it would have with no finer grid.
module nested_noise
    use, intrinsic :: iso_fortran_env, only: int64, real64
    use half_shift, only: shift_plan, plan_shift, shift_right
    use steering, only: hold, steer
    use streams, only: lanes, generator, seed_samples, fill_normals
    implicit none (type, external)
    private
    public :: allocate_noise, restart_noise, next_noise

    ! The couplings. pyuq/models/parabolic/base.py has the same numbers.
    !> Coarse node k takes fine nodes 2k and 2k + 1.
    integer, parameter, public :: coupling_nearest = 1
    !> It takes the four half-cells of its own control volume.
    integer, parameter, public :: coupling_central = 2
    !> The noise is tested against hat functions, so its covariance is the mass matrix.
    integer, parameter, public :: coupling_element = 3
    !> The grids share their common Fourier modes.
    integer, parameter, public :: coupling_fourier = 4
    !> The same, for an equation that is stepped mode by mode: node k stands for mode k.
    integer, parameter, public :: coupling_modes = 5

    type, public :: grid_noise
        integer :: nodes
        !> The noise of the current step, (lanes, 0:nodes - 1).
        real(real64), allocatable :: now(:, :)
        !> Its sum since the next coarser grid last stepped.
        real(real64), allocatable :: total(:, :)
        type(shift_plan) :: shift
    end type grid_noise

    type, public :: noise_chain
        integer :: coupling
        type(generator) :: source
        type(grid_noise), allocatable :: grid(:)
        real(real64), allocatable :: scratch(:, :), held(:, :)
    end type noise_chain

contains

    !> Make room for `grids` grids, the finest with `nodes` nodes. `failure` is 0 on success.
    pure subroutine allocate_noise(coupling, nodes, grids, directions, noise, failure)
        integer, intent(in) :: coupling, nodes, grids, directions
        type(noise_chain), intent(out) :: noise
        integer, intent(out) :: failure
        integer :: g, n

        noise%coupling = coupling
        allocate (noise%grid(0:grids - 1), noise%scratch(lanes, 0:nodes/2 - 1), &
                  noise%held(lanes, directions), stat=failure)
        do g = 0, grids - 1
            if (failure /= 0) return
            n = shiftr(nodes, g)
            noise%grid(g)%nodes = n
            allocate (noise%grid(g)%now(lanes, 0:n - 1), noise%grid(g)%total(lanes, 0:n - 1), &
                      stat=failure)
            if (failure == 0 .and. g > 0 .and. coupling == coupling_fourier) then
                call plan_shift(n, noise%grid(g)%shift, failure)
            end if
        end do
    end subroutine allocate_noise

    !> Begin the noise of the samples after `done`, whose `leading` normals steer it.
    pure subroutine restart_noise(key, indices, leading, done, noise)
        integer(int64), intent(in) :: key(4), indices(:)
        real(real64), intent(in) :: leading(:, :)
        integer, intent(in) :: done
        type(noise_chain), intent(inout) :: noise

        call seed_samples(key, indices(done + 1:), noise%source)
        call hold(leading, done, noise%held)
    end subroutine restart_noise

    !> Draw the noise of the finest grid's step 1, 2, ... Grids 0 to `last` now have a step due.
    pure subroutine next_noise(step, shapes, sines, noise, last)
        integer(int64), intent(in) :: step
        real(real64), contiguous, intent(in) :: shapes(:, :), sines(:, :)
        type(noise_chain), intent(inout) :: noise
        integer, intent(out) :: last
        integer :: phase, n

        n = noise%grid(0)%nodes
        call fill_normals(noise%source, n, noise%grid(0)%now)
        if (step <= size(sines, 2)) then
            call steer(n, size(sines, 1), shapes, sines(:, step), noise%held, noise%grid(0)%now)
        end if
        if (noise%coupling == coupling_element) call correlate(n, noise%grid(0)%now)
        last = 0
        do while (last < ubound(noise%grid, 1))
            associate (fine => noise%grid(last), coarse => noise%grid(last + 1))
                phase = int(ibits(step, 2*last, 2))
                call accumulate(lanes*fine%nodes, phase == 1, fine%now, fine%total)
                if (phase /= 0) exit
                call restrict(noise%coupling, coarse%shift, coarse%nodes, fine%total, &
                              noise%source, noise%scratch, coarse%now)
            end associate
            last = last + 1
        end do
    end subroutine next_noise

    pure subroutine accumulate(n, restart, term, total)
        integer, intent(in) :: n
        logical, intent(in) :: restart
        real(real64), intent(in) :: term(n)
        real(real64), intent(inout) :: total(n)

        if (restart) then
            total = term
        else
            total = total + term
        end if
    end subroutine accumulate

    !> Turn white noise into noise of variance 2/3, with covariance 1/6 between neighbours.
    pure subroutine correlate(n, z)
        integer, intent(in) :: n
        real(real64), intent(inout) :: z(lanes, 0:n - 1)
        real(real64), parameter :: own = (1 + sqrt(1/3.0_real64))/2, next = 1 - own
        real(real64) :: wrapped(lanes)
        integer :: j

        wrapped = z(:, 0)
        do j = 0, n - 2
            z(:, j) = own*z(:, j) + next*z(:, j + 1)
        end do
        z(:, n - 1) = own*z(:, n - 1) + next*wrapped
    end subroutine correlate

    !> The noise of a grid with n nodes, from the summed noise of the next finer one.
    pure subroutine restrict(coupling, shift, n, total, source, scratch, coarse)
        integer, intent(in) :: coupling, n
        type(shift_plan), intent(in) :: shift
        real(real64), intent(in) :: total(lanes, 0:2*n - 1)
        type(generator), intent(inout) :: source
        real(real64), intent(out) :: scratch(lanes, 0:n - 1), coarse(lanes, 0:n - 1)
        real(real64), parameter :: scale = sqrt(0.125_real64)  ! eight fine cells make a coarse one
        integer :: k, left

        select case (coupling)
        case (coupling_nearest)
            do k = 0, n - 1
                coarse(:, k) = scale*(total(:, 2*k) + total(:, 2*k + 1))
            end do
        case (coupling_central)
            ! The halves of an odd node's sum S are S/2 + D and S/2 - D, where D is a standard
            ! normal independent of S. Drawing D alone spares seven of every eight half-cells.
            call fill_normals(source, n, scratch)
            do k = 0, n - 1
                left = iand(k - 1, n - 1)
                coarse(:, k) = scale*(total(:, 2*k) + (total(:, 2*left + 1) + total(:, 2*k + 1))/2 &
                                      + (scratch(:, k) - scratch(:, left)))
            end do
        case (coupling_element)
            do k = 0, n - 1
                left = iand(k - 1, n - 1)
                coarse(:, k) = scale*(total(:, 2*k) + (total(:, 2*left + 1) + total(:, 2*k + 1))/2)
            end do
        case (coupling_fourier)
            ! Keeping the low modes is the same as adding the odd nodes, interpolated onto the even.
            do k = 0, n - 1
                coarse(:, k) = total(:, 2*k + 1)
            end do
            call shift_right(shift, n, coarse, scratch)
            do k = 0, n - 1
                coarse(:, k) = scale*(total(:, 2*k) + coarse(:, k))
            end do
        case default
            coarse = total(:, :n - 1)/2
        end select
    end subroutine restrict

end module nested_noise
