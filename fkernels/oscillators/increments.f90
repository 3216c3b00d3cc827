!> One Brownian path for each lane, as normals for the finest steps and their sums for longer ones.
module increments
    use, intrinsic :: iso_fortran_env, only: int64, real64
    use steering, only: hold, steer
    use streams, only: lanes, generator, seed_samples, fill_normals
    implicit none (type, external)
    private
    public :: restart_tile, refill_tile, gather

    !> Rows of normals that are drawn at once: 12 kB, and whole steps of 1, 2, 3 or 4 normals.
    integer, parameter, public :: tile = 96

    type, public :: noise_tile
        real(real64) :: normals(lanes, tile), held(lanes, 1)
        type(generator) :: source
        integer(int64) :: drawn
        integer :: used
        logical :: silent
    end type noise_tile

contains

    !> Start on the samples after `done`. A `silent` tile is all zeros, and draws nothing.
    !>
    !> `leading` has at most one column, which steers the normals: see steering.f90.
    pure subroutine restart_tile(key, indices, leading, done, silent, noise)
        integer(int64), intent(in) :: key(4), indices(:)
        real(real64), intent(in) :: leading(:, :)
        integer, intent(in) :: done
        logical, intent(in) :: silent
        type(noise_tile), intent(out) :: noise

        call seed_samples(key, indices(done + 1:), noise%source)
        call hold(leading, done, noise%held)
        if (silent) noise%normals = 0
        noise%silent = silent
        noise%used = tile
        noise%drawn = 0
    end subroutine restart_tile

    pure subroutine refill_tile(sines, noise)
        real(real64), contiguous, intent(in) :: sines(:, :)
        type(noise_tile), intent(inout) :: noise
        real(real64), parameter :: point(1, 1) = 1
        integer :: row

        if (.not. noise%silent) call fill_normals(noise%source, tile, noise%normals)
        do row = 1, int(max(min(int(tile, int64), size(sines, 2) - noise%drawn), 0_int64))
            call steer(1, size(sines, 1), point, sines(:, noise%drawn + row), noise%held, &
                       noise%normals(:, row))
        end do
        noise%used = 0
        noise%drawn = noise%drawn + tile
    end subroutine refill_tile

    !> Sum each `ratio` steps of `rows` normals into one, in place. `steps` becomes their number.
    !>
    !> A long step may span several calls: `pending` is the sum of its `waiting` steps so far.
    pure subroutine gather(ratio, rows, steps, normals, pending, waiting)
        integer(int64), intent(in) :: ratio
        integer, intent(in) :: rows
        integer, intent(inout) :: steps
        real(real64), intent(inout) :: normals(lanes, rows, steps), pending(lanes, rows)
        integer(int64), intent(inout) :: waiting
        integer :: step, whole, row, lane

        if (ratio == 2 .and. waiting == 0 .and. mod(steps, 2) == 0) then  ! the usual case
            steps = steps/2
            do step = 1, steps
                do row = 1, rows
                    !$omp simd
                    do lane = 1, lanes
                        normals(lane, row, step) = normals(lane, row, 2*step - 1) &
                                                   + normals(lane, row, 2*step)
                    end do
                end do
            end do
            return
        end if
        whole = 0
        do step = 1, steps
            pending = pending + normals(:, :, step)
            waiting = waiting + 1
            if (waiting == ratio) then
                whole = whole + 1
                normals(:, :, whole) = pending
                pending = 0
                waiting = 0
            end if
        end do
        steps = whole
    end subroutine gather

end module increments
