!> The interfaces of fkernels/random/lending.f90, whose addresses a kernel is given.
!>
!> pyuq.equations joins runtime.f90, this file, a module `formulas` that it writes from the user's
!> formulas, and one solver from this folder. In one file, the formulas are inlined into its loops.
module borrowing
    use, intrinsic :: iso_c_binding, only: c_double, c_int, c_int64_t
    implicit none (type, external)
    private
    public :: seeding, drawing, steering

    !> Samples that are stepped together, as in streams.f90.
    integer, parameter, public :: lanes = 16
    ! An unstable step, beside the codes of runtime.f90.
    integer, parameter, public :: status_unstable = 7

    abstract interface
        subroutine seeding(key, indices, source) bind(C)
            import :: c_int64_t, lanes
            implicit none (type, external)
            integer(c_int64_t), intent(in) :: key(4), indices(lanes)
            integer(c_int64_t), intent(out) :: source(4*lanes)
        end subroutine seeding

        !> `rows` must be even.
        subroutine drawing(source, rows, normals) bind(C)
            import :: c_double, c_int, c_int64_t, lanes
            implicit none (type, external)
            integer(c_int64_t), intent(inout) :: source(4*lanes)
            integer(c_int), value, intent(in) :: rows
            real(c_double), intent(out) :: normals(lanes, rows)
        end subroutine drawing

        subroutine steering(n, directions, shapes, sines, held, z) bind(C)
            import :: c_double, c_int, lanes
            implicit none (type, external)
            integer(c_int), value, intent(in) :: n, directions
            real(c_double), intent(in) :: shapes(n, directions), sines(directions)
            real(c_double), intent(inout) :: held(lanes, directions), z(lanes, n)
        end subroutine steering
    end interface

end module borrowing
