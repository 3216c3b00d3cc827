!> Chooses the terms of a sparse polynomial by forward selection, and fits them by least squares.
!>
!> A term is a product of one-dimensional polynomials. Each step adds the candidate that removes
!> the most squared residual for its cost, and a useful term brings in its neighbours as candidates.
!> With N samples and k terms, the fit that is kept has the least
!>
!>     N log(residual sum of squares / (N - k)^2) + the sum of the terms' costs.
!>
!> The first part is generalised cross-validation. The costs allow for the best of many candidates
!> looking useful by chance. Every sum over the samples is taken in order, so the bits are fixed.
module sparse_fit
    use, intrinsic :: iso_fortran_env, only: int64, real32, real64
    implicit none (type, external)
    private
    public :: select_terms

    integer, parameter :: most_candidates = 784
    !> Up to this many inputs, each is tried in products even if it has no effect of its own, and
    !> by itself up to `first_degrees` even if the lower degrees do not help.
    integer, parameter :: few_inputs = 12, first_degrees = 6
    !> A candidate with less of its squared length outside the chosen terms would fit only noise.
    real(real64), parameter :: least_novelty = 1.0e-2_real64

contains

    !> values(i, p, j) is input j's polynomial of degree p at sample i, and kurtoses(p, j) is its
    !> fourth moment. A term whose kurtosis is above most_kurtosis is never tried. The search ends
    !> once the share `enough` of the variance of `responses` is left.
    !>
    !> Term t has the degrees degrees(:, t), and the first is the constant. Its coefficient for any
    !> response y is the sum of projector(:, t) y. Only the first `terms` columns are set.
    subroutine select_terms(samples, top, inputs, outputs, most, values, kurtoses, responses, &
                            most_kurtosis, enough, degrees, projector, terms, criterion)
        !f2py threadsafe
        integer, intent(in) :: samples, top, inputs, outputs, most
        real(real64), intent(in) :: values(samples, top, inputs), kurtoses(top, inputs)
        real(real64), intent(in) :: responses(samples, outputs), most_kurtosis, enough
        integer, intent(out) :: degrees(inputs, most), terms
        real(real64), intent(out) :: projector(samples, most), criterion

        real(real32), allocatable :: table(:, :)  ! (candidate, sample), for the choice alone
        real(real32) :: along(most_candidates)
        real(real64), allocatable :: basis(:, :)  ! (sample, term), orthonormal
        real(real64), allocatable :: mixing(:, :)  ! basis(:, t) is the terms times mixing(:, t)
        real(real64), allocatable :: left(:, :)  ! the residuals
        real(real64), allocatable :: overlaps(:, :)  ! table times left
        integer, allocatable :: listed(:, :)  ! (input, candidate)
        real(real64), dimension(most_candidates) :: lengths, floors, costs, gains
        integer(int64) :: keys(most_candidates)
        logical :: is_active(inputs)
        real(real64) :: squares, whole, paid, score
        integer :: known, total, step, best, j, t

        allocate (table(most_candidates, samples), basis(samples, most), mixing(most, most))
        allocate (overlaps(most_candidates, outputs), listed(inputs, most_candidates))
        left = responses
        mixing = 0
        degrees = 0
        projector = 0
        is_active = .false.
        known = 0
        total = 0
        call offer(degrees(:, 1), 1, 0)
        call offer_neighbours(degrees(:, 1))
        paid = 0
        best = 1
        whole = 0
        terms = 1
        criterion = huge(criterion)
        call measure_new(0)
        do step = 1, most
            call take(best, step)
            squares = sum(left**2)
            if (step == 1) whole = squares
            if (squares <= 0) then
                terms = step
                criterion = -huge(criterion)
                exit
            end if
            paid = paid + costs(best)
            score = samples*log(squares/max(samples - step, 1)**2) + paid
            if (score < criterion) then
                criterion = score
                terms = step
                if (step > 1) call offer_neighbours(listed(:, best))
            end if
            if (squares < enough*whole .or. step >= terms + 5 + inputs/8) exit
            call measure_new(step)
            gains(:total) = sum(overlaps(:total, :)**2, dim=2)/max(lengths(:total), floors(:total))
            where (lengths(:total) <= floors(:total)) gains(:total) = 0
            best = maxloc(gains(:total)/(2 + costs(:total)), dim=1)
            if (gains(best) <= 0) exit
        end do
        do t = 1, terms
            do j = t, terms
                projector(:, t) = projector(:, t) + mixing(t, j)*basis(:, j)
            end do
        end do

    contains

        pure function term_values(own) result(column)
            integer, intent(in) :: own(inputs)
            real(real64) :: column(samples)
            integer :: k

            column = 1
            do k = 1, inputs
                if (own(k) > 0) column = column*values(:, own(k), k)
            end do
        end function term_values

        !> Lists the term `base`, with `raised` more degrees in `input`, unless it is not allowed.
        subroutine offer(base, input, raised)
            integer, intent(in) :: base(inputs), input, raised
            real(real64) :: kurtosis
            integer :: own(inputs), k
            integer(int64) :: key

            own = base
            own(input) = own(input) + raised
            if (own(input) > top .or. total == most_candidates) return
            kurtosis = 1
            key = 0
            do k = 1, inputs
                if (own(k) == 0) cycle
                kurtosis = kurtosis*kurtoses(own(k), k)
                key = modulo(key*8191 + k*16 + own(k), 2_int64**49 - 81)
            end do
            if (kurtosis > most_kurtosis .or. any(keys(:total) == key)) return
            total = total + 1
            table(total, :) = real(term_values(own), real32)
            listed(:, total) = own
            keys(total) = key
            ! The best of n useless candidates gains about 2 log n, and high degrees are many.
            k = min(sum(own), 3)
            costs(total) = k*log(inputs + 1.0_real64)/merge(2, 1, k == 1) + k - 1
        end subroutine offer

        subroutine offer_neighbours(base)
            integer, intent(in) :: base(inputs)
            integer :: own(inputs), k, other
            logical :: tries_all

            tries_all = inputs <= few_inputs .or. all(base == 0)
            ! An input that enters by its square may still have plain products with the others.
            do k = 1, inputs
                if (base(k) == 0 .or. is_active(k)) cycle
                own = 0
                own(k) = 1
                do other = 1, inputs
                    if (is_active(other)) call offer(own, other, 1)
                end do
            end do
            is_active = is_active .or. base > 0
            do k = 1, inputs
                if (is_active(k) .or. tries_all) call offer(base, k, 1)
            end do
            do k = 1, inputs
                if (base(k) > 0 .or. tries_all) call offer(base, k, 2)
            end do
            if (any(base > 0) .or. inputs > few_inputs) return
            do k = 1, inputs
                do other = 3, first_degrees
                    call offer(base, k, other)
                end do
                own = 0
                own(k) = 1
                do other = k + 1, inputs
                    call offer(own, other, 1)
                end do
            end do
        end subroutine offer_neighbours

        !> Sets `along` to the products of `vector` with the candidates from `first` on.
        subroutine project(first, vector)
            integer, intent(in) :: first
            real(real64), intent(in) :: vector(samples)
            integer :: i

            along(first:total) = 0
            do i = 1, samples
                along(first:total) = along(first:total) &
                                     + table(first:total, i)*real(vector(i), real32)
            end do
        end subroutine project

        !> Finds the new candidates' squared lengths outside the first `chosen` terms.
        subroutine measure_new(chosen)
            integer, intent(in) :: chosen
            integer :: first, i

            if (known == total) return
            first = known + 1
            lengths(first:total) = 0
            do i = 1, samples
                lengths(first:total) = lengths(first:total) + table(first:total, i)**2
            end do
            ! A term's mean square is 1, so one that is small at every sample is not to be trusted.
            floors(first:total) = least_novelty*max(lengths(first:total), real(samples, real64))
            do i = 1, chosen
                call project(first, basis(:, i))
                lengths(first:total) = lengths(first:total) - along(first:total)**2
            end do
            do i = 1, outputs
                call project(first, left(:, i))
                overlaps(first:total, i) = along(first:total)
            end do
            known = total
        end subroutine measure_new

        !> Makes a candidate the term number `place`, by the modified Gram-Schmidt method.
        subroutine take(candidate, place)
            integer, intent(in) :: candidate, place
            real(real64) :: direction(samples), share
            integer :: k

            direction = term_values(listed(:, candidate))
            mixing(place, place) = 1
            do k = 1, place - 1
                share = dot_product(basis(:, k), direction)
                direction = direction - share*basis(:, k)
                mixing(:k, place) = mixing(:k, place) - share*mixing(:k, k)
            end do
            share = sqrt(dot_product(direction, direction))
            basis(:, place) = direction/share
            mixing(:place, place) = mixing(:place, place)/share
            degrees(:, place) = listed(:, candidate)
            call project(1, basis(:, place))
            lengths(:total) = lengths(:total) - along(:total)**2
            do k = 1, outputs
                share = dot_product(basis(:, place), left(:, k))
                left(:, k) = left(:, k) - share*basis(:, place)
                overlaps(:total, k) = overlaps(:total, k) - share*along(:total)
            end do
        end subroutine take

    end subroutine select_terms

end module sparse_fit
