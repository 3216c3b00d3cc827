!> One random stream per sample, advanced `lanes` samples at a time.
!>
!> Sample i of a stream with a 256-bit key runs its own xoshiro256++ generator (Blackman and Vigna,
!> "Scrambled linear pseudorandom number generators"), whose state is a hash of (key, i). Every
!> lane takes the same instructions, so a sample's numbers do not depend on its neighbours.
!>
!> This file needs integers that wrap (-fwrapv).
module streams
    use, intrinsic :: iso_fortran_env, only: int64, real64
    implicit none (type, external)
    private
    public :: seed_lanes, seed_samples, fill_uniforms, fill_normals, hash_words

    !> Samples that a kernel steps together. pyuq/kernels/__init__.py has the same number.
    integer, parameter, public :: lanes = 16

    type, public :: generator
        integer(int64), dimension(lanes) :: a, b, c, d
    end type generator

    !> Rows that are made at a time, so that they stay in the first-level cache.
    integer, parameter :: tile = 32
    integer(int64), parameter :: bits_of_one = transfer(1.0_real64, 0_int64)
    integer(int64), parameter :: golden_ratio = -7046029254386353131_int64

contains

    !> Start the streams of samples first, ..., first + lanes - 1.
    pure subroutine seed_lanes(key, first, source)
        integer(int64), intent(in) :: key(4), first
        type(generator), intent(out) :: source
        integer :: lane

        call seed_samples(key, [(first + lane, lane=0, lanes - 1)], source)
    end subroutine seed_lanes

    !> Start the streams of the first of these samples. Spare lanes repeat the last one.
    pure subroutine seed_samples(key, indices, source)
        integer(int64), intent(in) :: key(4), indices(:)
        type(generator), intent(out) :: source
        integer(int64) :: offset(lanes)
        integer :: lane

        offset = [(indices(min(lane, size(indices)))*golden_ratio, lane=1, lanes)]
        !$omp simd
        do lane = 1, lanes
            source%a(lane) = mix(key(1) + offset(lane))
            source%b(lane) = mix(key(2) + offset(lane))
            source%c(lane) = mix(key(3) + offset(lane))
            source%d(lane) = mix(key(4) + offset(lane))
        end do
    end subroutine seed_samples

    !> The next `rows` uniforms of each lane: odd multiples of 2^-53, so never 0 or 1.
    pure subroutine fill_uniforms(source, rows, uniforms)
        type(generator), intent(inout) :: source
        integer, intent(in) :: rows
        real(real64), intent(out) :: uniforms(lanes, rows)
        integer(int64) :: bits(lanes, tile)
        integer :: done, taken

        do done = 0, rows - 1, tile
            taken = min(tile, rows - done)
            call advance(source%a, source%b, source%c, source%d, taken, bits)
            uniforms(:, done + 1:done + taken) = to_uniform(bits(:, :taken))
        end do
    end subroutine fill_uniforms

    !> The next `rows` standard normals of each lane. `rows` must be even.
    !>
    !> Box and Muller: r = sqrt(-2 log u) and an angle give r cos and r sin. The angle covers half
    !> a turn, and one more random bit signs r. The tails reach 8.57.
    !>
    !> The passes are short so that the processor overlaps their long chains of dependent
    !> operations.
    pure subroutine fill_normals(source, rows, normals)
        type(generator), intent(inout) :: source
        integer, intent(in) :: rows
        real(real64), intent(out) :: normals(lanes, rows)
        integer(int64) :: bits(lanes, 2, tile/2), word
        real(real64) :: squared_radius(lanes, tile/2), radius, half_turns
        integer :: lane, done, pair, pairs

        do done = 0, rows - 1, tile
            pairs = min(tile, rows - done)/2
            call advance(source%a, source%b, source%c, source%d, 2*pairs, bits)
            do pair = 1, pairs
                !$omp simd
                do lane = 1, lanes
                    squared_radius(lane, pair) = minus_twice_log(to_uniform(bits(lane, 1, pair)))
                end do
            end do
            do pair = 1, pairs
                !$omp simd private(word, radius, half_turns)
                do lane = 1, lanes
                    word = bits(lane, 2, pair)
                    half_turns = from_one_to_two(word) - 1.5_real64
                    radius = sqrt(squared_radius(lane, pair))
                    radius = transfer(ieor(transfer(radius, word), shiftl(word, 63)), radius)
                    normals(lane, done + 2*pair - 1) = radius*cos_pi(half_turns)
                    normals(lane, done + 2*pair) = radius*sin_pi(half_turns)
                end do
            end do
        end do
    end subroutine fill_normals

    !> Replace each word w by number w of the SplitMix64 sequence that starts from `key`.
    pure subroutine hash_words(key, n, words)
        integer(int64), intent(in) :: key
        integer, intent(in) :: n
        integer(int64), intent(inout) :: words(n)

        words = mix(key + words*golden_ratio)
    end subroutine hash_words

    !> A bijective 64-bit hash: the output function of SplitMix64 (Steele, Lea and Flood).
    elemental integer(int64) function mix(word)
        integer(int64), intent(in) :: word

        mix = ieor(word, shiftr(word, 30))*(-4658895280553007687_int64)
        mix = ieor(mix, shiftr(mix, 27))*(-7723592293110705685_int64)
        mix = ieor(mix, shiftr(mix, 31))
    end function mix

    !> The next `rows` words of xoshiro256++ from each lane's state (a, b, c, d).
    pure subroutine advance(a, b, c, d, rows, bits)
        integer(int64), intent(inout) :: a(lanes), b(lanes), c(lanes), d(lanes)
        integer, intent(in) :: rows
        integer(int64), intent(out) :: bits(lanes, rows)
        integer(int64) :: shifted
        integer :: lane, row

        do row = 1, rows
            !$omp simd private(shifted)
            do lane = 1, lanes
                bits(lane, row) = rotate(a(lane) + d(lane), 23) + a(lane)
                shifted = shiftl(b(lane), 17)
                c(lane) = ieor(c(lane), a(lane))
                d(lane) = ieor(d(lane), b(lane))
                b(lane) = ieor(b(lane), c(lane))
                a(lane) = ieor(a(lane), d(lane))
                c(lane) = ieor(c(lane), shifted)
                d(lane) = rotate(d(lane), 45)
            end do
        end do
    end subroutine advance

    !> A left rotation. gfortran 12 leaves ishftc and a pair of shifts scalar. It vectorises this
    !> form, and only then sees that it is one instruction of AVX-512.
    elemental integer(int64) function rotate(word, places)
        integer(int64), intent(in) :: word
        integer, intent(in) :: places

        rotate = ior(word*2_int64**places, shiftr(word, 64 - places))
    end function rotate

    !> The number in [1, 2) whose fraction is the top 52 bits.
    pure real(real64) function from_one_to_two(bits)
        integer(int64), intent(in) :: bits

        from_one_to_two = transfer(ior(shiftr(bits, 12), bits_of_one), 1.0_real64)
    end function from_one_to_two

    elemental real(real64) function to_uniform(bits)
        integer(int64), intent(in) :: bits

        to_uniform = from_one_to_two(bits) - (1 - 2.0_real64**(-53))
    end function to_uniform

    ! The compiler's vector log, sin and cos round differently from its scalar ones, so the three
    ! functions below are our own. Their coefficients are Chebyshev fits, good to 4e-16.

    !> -2 log u for u in (0, 1). With u = 2^e m and m within a factor sqrt(2) of 1,
    !> log u = e log 2 + 2 atanh(s), where s = (m - 1)/(m + 1).
    pure real(real64) function minus_twice_log(u)
        real(real64), intent(in) :: u
        integer(int64), parameter :: bits_of_lowest = transfer(sqrt(0.5_real64), 0_int64)
        ! An integer written into the fraction of 2^52 is converted without an instruction that
        ! AVX2 lacks.
        real(real64), parameter :: carrier = 2.0_real64**52
        real(real64), parameter :: c(0:7) = -4*[ &
            1.0_real64, 0.33333333333333826_real64, 0.1999999999965117_real64, &
            0.1428571438032084_real64, 0.11111098528363024_real64, 0.09091815840114664_real64, &
            0.07656264074182095_real64, 0.07404855180327638_real64]
        integer(int64) :: bits
        real(real64) :: e, m, s, t

        bits = transfer(u, bits) + (bits_of_one - bits_of_lowest)
        e = transfer(ior(shiftr(bits, 52), transfer(carrier, bits)), e) - (carrier + 1023)
        m = transfer(iand(bits, maskr(52, int64)) + bits_of_lowest, m)
        s = (m - 1)/(m + 1)
        t = s*s
        t = c(0) + t*(c(1) + t*(c(2) + t*(c(3) + t*(c(4) + t*(c(5) + t*(c(6) + t*c(7)))))))
        minus_twice_log = s*t - (2*log(2.0_real64))*e
    end function minus_twice_log

    !> sin(pi x) for |x| <= 1/2.
    pure real(real64) function sin_pi(x)
        real(real64), intent(in) :: x
        real(real64), parameter :: c(0:7) = [ &
            3.1415926535897927_real64, -5.1677127800497855_real64, 2.5501640398618677_real64, &
            -0.599264528825224_real64, 0.08214587881631043_real64, -7.3703643265304155e-3_real64, &
            4.659870158043378e-4_real64, -2.113362735205297e-5_real64]
        real(real64) :: t

        t = x*x
        t = c(0) + t*(c(1) + t*(c(2) + t*(c(3) + t*(c(4) + t*(c(5) + t*(c(6) + t*c(7)))))))
        sin_pi = x*t
    end function sin_pi

    !> cos(pi x) for |x| <= 1/2.
    pure real(real64) function cos_pi(x)
        real(real64), intent(in) :: x
        real(real64), parameter :: c(8) = [ &
            -4.934802200544676_real64, 4.058712126416497_real64, -1.335262768843447_real64, &
            0.23533063012953284_real64, -2.5806888737002202e-2_real64, &
            1.9295562724817132e-3_real64, -1.0456655338748738e-4_real64, &
            4.149564353942586e-6_real64]
        real(real64) :: t, p

        t = x*x
        p = c(1) + t*(c(2) + t*(c(3) + t*(c(4) + t*(c(5) + t*(c(6) + t*(c(7) + t*c(8)))))))
        cos_pi = 1 + t*p
    end function cos_pi

end module streams
