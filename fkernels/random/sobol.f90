!> Sobol points in Gray-code order, from any index, plain or scrambled.
!>
!> A coordinate is a binary fraction of 52 digits, kept in an integer. That of point i is the
!> exclusive or of the direction numbers v_b over the set bits b of gray(i) = i xor i/2.
module sobol
    use, intrinsic :: iso_fortran_env, only: int32, int64, real64
    use nested_scrambling, only: fraction_bits, nearly_one, scramble_column
    use runtime, only: team_size
    use streams, only: hash_words
    implicit none (type, external)
    private
    public :: sobol_directions, sobol_points

    ! The scramblings. pyuq/random/sobol.py has the same numbers.
    integer, parameter :: scramble_none = 0, scramble_linear = 1, scramble_nested = 2

    integer, parameter :: index_bits = 32, tile = 64

contains

    !> The direction numbers v_b = m_b/2^b of each dimension.
    !>
    !> A primitive polynomial x^s + a_1 x^(s-1) + ... + 1 is given by its bits, and `initial` has
    !> m_1, ..., m_s. Then v_b = a_1 v_(b-1) xor ... xor v_(b-s) xor v_(b-s)/2^s. The polynomial 1
    !> stands for van der Corput's sequence.
    !>
    !> The linear scrambling multiplies them by a random lower triangular matrix (Matousek 1998).
    subroutine sobol_directions(scramble, key, degrees, dimensions, polynomials, initial, &
                                directions)
        !f2py threadsafe
        integer, intent(in) :: scramble, degrees, dimensions
        integer(int64), intent(in) :: key(4)
        integer(int32), intent(in) :: polynomials(dimensions), initial(degrees, dimensions)
        integer(int64), intent(out) :: directions(32, dimensions)
        integer(int64) :: v(index_bits), columns(index_bits)
        integer :: d, s, b, k

        do d = 1, dimensions
            s = bit_size(polynomials(d)) - 1 - leadz(polynomials(d))
            do b = 1, index_bits
                if (s == 0) then
                    v(b) = shiftl(1_int64, fraction_bits - b)
                else if (b <= s) then
                    v(b) = shiftl(int(initial(b, d), int64), fraction_bits - b)
                else
                    v(b) = shiftr(v(b - s), s)
                    do k = 1, s
                        if (btest(polynomials(d), s - k)) v(b) = ieor(v(b), v(b - k))
                    end do
                end if
            end do
            directions(:, d) = v
            if (scramble /= scramble_linear) cycle
            columns = [(int(b, int64), b=1, index_bits)]
            call hash_words(dimension_key(key, d), index_bits, columns)
            directions(:, d) = 0
            do k = 1, index_bits
                columns(k) = ibset(ibits(columns(k), 0, fraction_bits - k), fraction_bits - k)
                directions(:, d) = ieor(directions(:, d), columns(k)*ibits(v, fraction_bits - k, 1))
            end do
        end do
    end subroutine sobol_directions

    !> Points first, ..., first + samples - 1, which must all be below 2^32.
    !>
    !> Scrambled coordinates are odd multiples of 2^-53, so never 0 or 1.
    subroutine sobol_points(control, scramble, key, first, samples, dimensions, directions, points)
        !f2py threadsafe
        integer(int32), intent(in) :: control(2)
        integer, intent(in) :: scramble, samples, dimensions
        integer(int64), intent(in) :: key(4), first, directions(32, dimensions)
        real(real64), intent(inout) :: points(samples, dimensions)
        integer, parameter :: chunk = 2**16  ! values that are worth a thread
        integer :: d, done, team

        team = team_size(control, int(min(real(samples, real64)*dimensions, 1e9_real64)), chunk)
        !$omp parallel do collapse(2) num_threads(team)
        do d = 1, dimensions
            do done = 0, samples - 1, chunk
                call fill_column(scramble, dimension_key(key, d), directions(:, d), first + done, &
                                 min(chunk, samples - done), points(done + 1, d))
            end do
        end do
    end subroutine sobol_points

    pure integer(int64) function dimension_key(key, d)
        integer(int64), intent(in) :: key(4)
        integer, intent(in) :: d
        integer(int64) :: word(1)

        word = d
        call hash_words(key(1), 1, word)
        dimension_key = ieor(word(1), key(2))
    end function dimension_key

    !> One coordinate of n points.
    !>
    !> The Gray code is linear, so within an aligned tile each point is the tile's first xor an
    !> entry of one table. That loop has no dependence, and the Gray-code step is taken by tiles.
    pure subroutine fill_column(scramble, key, v, first, n, column)
        integer, intent(in) :: scramble, n
        integer(int64), intent(in) :: key, v(0:index_bits - 1), first
        real(real64), intent(out) :: column(0:n - 1)
        integer(int64) :: table(0:tile - 1), corner, base, gray, shift(1)
        real(real64) :: one
        integer :: b, low, high, done

        table(0) = 0
        do b = 1, 7
            table(b) = ieor(table(b - 1), v(trailz(b)))
        end do
        do b = 8, tile - 1, 8
            table(b:b + 7) = ieor(table(:7), ieor(table(b - 1), v(trailz(b))))
        end do
        base = iand(first, not(int(tile - 1, int64)))
        shift = 0
        if (scramble == scramble_linear) call hash_words(key, 1, shift)
        corner = ibits(shift(1), 0, fraction_bits)
        gray = ieor(base, shiftr(base, 1))
        do while (gray /= 0)
            corner = ieor(corner, v(trailz(gray)))
            gray = iand(gray, gray - 1)
        end do
        one = merge(nearly_one, 1.0_real64, scramble == scramble_linear)

        done = 0
        do
            low = int(max(first - base, 0_int64))
            high = low + min(tile - low, n - done) - 1
            if (high - low == tile - 1) then
                !$omp simd
                do b = 0, tile - 1
                    column(done + b) = plus_one(ieor(corner, table(b))) - one
                end do
            else
                column(done:done + high - low) = plus_one(ieor(corner, table(low:high))) - one
            end if
            done = done + high - low + 1
            if (done == n) exit
            base = base + tile
            corner = ieor(ieor(corner, table(tile - 1)), v(trailz(base)))
        end do
        if (scramble == scramble_nested) call scramble_column(key, first, n, column)
    end subroutine fill_column

    !> One plus the binary fraction.
    elemental real(real64) function plus_one(word)
        integer(int64), intent(in) :: word

        plus_one = transfer(ior(word, transfer(1.0_real64, word)), 1.0_real64)
    end function plus_one

end module sobol
