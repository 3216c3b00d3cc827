!> What every kernel shares with its caller: status codes and the control words.
!>
!> control(1) is the number of threads to use. Another thread sets control(2) to end the call.
module runtime
    use, intrinsic :: iso_fortran_env, only: int32, real32, real64
    use, intrinsic :: iso_c_binding, only: c_intptr_t, c_loc
    implicit none (type, external)
    private
    public :: halted, team_size, to_cache_line

    ! pyuq/kernels/status.py turns these into exceptions.
    integer(int32), parameter, public :: status_ok = 0
    integer(int32), parameter, public :: status_halted = 1
    integer(int32), parameter, public :: status_no_memory = 2
    integer(int32), parameter, public :: status_too_many_steps = 3
    integer(int32), parameter, public :: status_cfl_broken = 4
    integer(int32), parameter, public :: status_not_positive = 5
    integer(int32), parameter, public :: status_diverged = 6

    !> How many elements after this one of an array the next 64-byte line starts.
    interface to_cache_line
        module procedure doubles_to_line, singles_to_line
    end interface to_cache_line

contains

    !> Whether the caller has asked the kernel to return early.
    logical function halted(control)
        integer(int32), intent(in) :: control(2)
        integer(int32) :: flag

        !$omp atomic read
        flag = control(2)
        halted = flag /= 0
    end function halted

    !> Threads for a loop over `items` things taken `batch` at a time.
    pure integer function team_size(control, items, batch)
        integer(int32), intent(in) :: control(2)
        integer, intent(in) :: items, batch

        team_size = max(1, min(control(1), (items - 1)/batch + 1))
    end function team_size

    integer function doubles_to_line(element) result(count)
        real(real64), intent(in), target :: element

        count = int(modulo(-transfer(c_loc(element), 0_c_intptr_t), 64_c_intptr_t))/8
    end function doubles_to_line

    integer function singles_to_line(element) result(count)
        real(real32), intent(in), target :: element

        count = int(modulo(-transfer(c_loc(element), 0_c_intptr_t), 64_c_intptr_t))/4
    end function singles_to_line

end module runtime
