!> Routines that kernels compiled at run time call by address, so that they draw the same normals.
!>
!> fkernels/equations/borrowing.f90 and pyuq/equations/noise.py declare the same interfaces.
module lending
    use, intrinsic :: iso_c_binding, only: c_double, c_f_pointer, c_funloc, c_int, c_int64_t, c_ptr
    use steering, only: steer
    use streams, only: lanes, generator, seed_samples, fill_normals
    implicit none (type, external)
    private
    public :: addresses

contains

    function addresses()
        integer(c_int64_t) :: addresses(3)

        addresses(1) = transfer(c_funloc(lent_seed), addresses(1))
        addresses(2) = transfer(c_funloc(lent_normals), addresses(2))
        addresses(3) = transfer(c_funloc(lent_steer), addresses(3))
    end function addresses

    !> `words` points to the 4*lanes integers of a generator.
    subroutine lent_seed(key, indices, words) bind(C)
        integer(c_int64_t), intent(in) :: key(4), indices(lanes)
        type(c_ptr), value, intent(in) :: words
        type(generator), pointer :: source

        call c_f_pointer(words, source)
        call seed_samples(key, indices, source)
    end subroutine lent_seed

    subroutine lent_normals(words, rows, normals) bind(C)
        type(c_ptr), value, intent(in) :: words
        integer(c_int), value, intent(in) :: rows
        real(c_double), intent(out) :: normals(lanes, rows)
        type(generator), pointer :: source

        call c_f_pointer(words, source)
        call fill_normals(source, rows, normals)
    end subroutine lent_normals

    subroutine lent_steer(n, directions, shapes, sines, held, z) bind(C)
        integer(c_int), value, intent(in) :: n, directions
        real(c_double), intent(in) :: shapes(n, directions), sines(directions)
        real(c_double), intent(inout) :: held(lanes, directions), z(lanes, n)

        call steer(n, directions, shapes, sines, held, z)
    end subroutine lent_steer

end module lending
