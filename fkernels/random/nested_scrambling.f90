!> Owen's (1995) nested uniform scrambling of Sobol points: each binary digit is flipped by a coin
!> of its own for every value of the digits before it.
!>
!> The coin of digit j is digit j of a hash of the digits before it, less their trailing zeros. No
!> two coins are then the same bit of the same hash, and a coordinate takes only a hash for each of
!> its ones. A prefix is hashed with a one before it, so that those of different lengths differ.
module nested_scrambling
    use, intrinsic :: iso_fortran_env, only: int64, real64
    use streams, only: hash_words
    implicit none (type, external)
    private
    public :: scramble_column

    integer, parameter, public :: fraction_bits = 52
    !> One plus a fraction, less this, is the middle of the interval that its digits stand for.
    real(real64), parameter, public :: nearly_one = 1 - 2.0_real64**(-fraction_bits - 1)

    integer, parameter :: longest_head = 10  ! digits, whose table fits the first-level cache

contains

    !> Scramble one coordinate of the plain points first, ..., first + n - 1.
    !>
    !> An aligned run of 2^k points differ only in their first k digits, their heads. The coins of
    !> all heads are tabulated once. The result does not depend on k.
    pure subroutine scramble_column(key, first, n, column)
        integer(int64), intent(in) :: key, first
        integer, intent(in) :: n
        real(real64), intent(inout) :: column(0:n - 1)
        integer(int64) :: tree(2*2**longest_head - 1)
        integer :: k, done, run

        k = min(storage_size(n) - leadz(n - 1), longest_head)
        call grow_tree(key, k, tree)
        done = 0
        do while (done < n)
            run = min(2**k - int(ibits(first + done, 0, k)), n - done)
            call scramble_run(key, k, tree, run, column(done))
            done = done + run
        end do
    end subroutine scramble_column

    !> tree(p) holds the coins of the fraction that has zeros after the prefix p, of up to k digits.
    pure subroutine grow_tree(key, k, tree)
        integer(int64), intent(in) :: key
        integer, intent(in) :: k
        integer(int64), intent(out) :: tree(2*2**k - 1)
        integer(int64) :: coins(0:2**longest_head - 1), later
        integer :: digit, p

        do p = 0, 2**k - 1
            coins(p) = 2*p + 1
        end do
        call hash_words(key, 2**k, coins)
        tree(1) = ibits(coins(0), 0, fraction_bits)
        do digit = 1, k
            later = maskr(fraction_bits - digit, int64)
            !$omp simd
            do p = 2**(digit - 1), 2**digit - 1
                tree(2*p) = tree(p)
                tree(2*p + 1) = merge_bits(coins(p), tree(p), later)
            end do
        end do
    end subroutine grow_tree

    !> Scramble n fractions that differ only in their first k digits.
    pure subroutine scramble_run(key, k, tree, n, values)
        integer, intent(in) :: k, n
        integer(int64), intent(in) :: key, tree(2*2**k - 1)
        real(real64), intent(inout) :: values(n)
        integer(int64), dimension(2**longest_head) :: words, flips, coins
        integer(int64) :: ones
        integer :: later, i

        ! The last bit of the exponent of a number in [1, 2) is the one that goes before a prefix.
        do i = 1, n
            words(i) = ibits(transfer(1 + values(i), ones), 0, fraction_bits + 1)
        end do
        do i = 1, n
            flips(i) = tree(shiftr(words(i), fraction_bits - k))
        end do
        ones = ibits(words(1), 0, fraction_bits - k)
        do while (ones /= 0)
            later = storage_size(ones) - 1 - leadz(ones)  ! digits after the first one that is left
            ones = ibclr(ones, later)
            coins(:n) = shiftr(words(:n), later)
            call hash_words(key, n, coins)
            flips(:n) = merge_bits(coins(:n), flips(:n), maskr(later, int64))
        end do
        do i = 1, n
            values(i) = transfer(ieor(transfer(1 + values(i), ones), flips(i)), nearly_one) &
                        - nearly_one
        end do
    end subroutine scramble_run

end module nested_scrambling
