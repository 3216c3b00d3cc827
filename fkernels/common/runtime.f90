!> What every kernel shares with its caller: status codes and the control words.
!>
!> control(1) is the number of threads to use. Another thread sets control(2) to end the call.
module runtime
    use, intrinsic :: iso_fortran_env, only: int32
    implicit none (type, external)
    private
    public :: halted, team_size

    ! pyuq/kernels/status.py turns these into exceptions.
    integer(int32), parameter, public :: status_ok = 0
    integer(int32), parameter, public :: status_halted = 1
    integer(int32), parameter, public :: status_no_memory = 2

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

end module runtime
