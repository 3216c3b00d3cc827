!> The mean and the central power sums of a block of samples.
module central_moments
    use, intrinsic :: iso_fortran_env, only: real64
    implicit none (type, external)
    private
    public :: central_sums, pooled_sums

contains

    !> sums(:, 1) is the mean of each component, and sums(:, p) the sum of (x - mean)^p, p = 2..4.
    !>
    !> The mean is taken about the first sample, so a large offset costs no digits and equal
    !> samples give sums of exactly zero.
    subroutine central_sums(components, samples, values, sums)
        !f2py threadsafe
        integer, intent(in) :: components, samples
        real(real64), intent(in) :: values(components, samples)
        real(real64), intent(out) :: sums(components, 4)
        real(real64) :: deviation
        integer :: i, sample

        if (components == 1) then
            call scalar_sums(samples, values, sums)
            return
        end if
        sums = 0
        do sample = 2, samples
            sums(:, 1) = sums(:, 1) + (values(:, sample) - values(:, 1))
        end do
        sums(:, 1) = values(:, 1) + sums(:, 1)/samples
        do sample = 1, samples
            do i = 1, components
                deviation = values(i, sample) - sums(i, 1)
                sums(i, 2) = sums(i, 2) + deviation**2
                sums(i, 3) = sums(i, 3) + deviation**3
                sums(i, 4) = sums(i, 4) + deviation**4
            end do
        end do
    end subroutine central_sums

    !> The sums of all the samples of several parts, from each part's own (Pebay 2008).
    !>
    !> The mean is taken about the first part's, so parts with one mean give exactly that.
    pure subroutine pooled_sums(components, parts, counts, own, sums)
        !f2py threadsafe
        integer, intent(in) :: components, parts
        real(real64), intent(in) :: counts(parts), own(components, 4, parts)
        real(real64), intent(out) :: sums(components, 4)
        real(real64) :: gap, moved
        integer :: i, part

        sums = 0
        do part = 2, parts
            sums(:, 1) = sums(:, 1) + counts(part)*(own(:, 1, part) - own(:, 1, 1))
        end do
        sums(:, 1) = sums(:, 1)/sum(counts)
        do part = 1, parts
            do i = 1, components
                gap = (own(i, 1, part) - own(i, 1, 1)) - sums(i, 1)
                moved = counts(part)*gap**2
                associate (m2 => own(i, 2, part), m3 => own(i, 3, part), m4 => own(i, 4, part))
                    sums(i, 2) = sums(i, 2) + (m2 + moved)
                    sums(i, 3) = sums(i, 3) + (m3 + gap*(3*m2 + moved))
                    sums(i, 4) = sums(i, 4) + (m4 + gap*(4*m3 + gap*(6*m2 + moved)))
                end associate
            end do
        end do
        sums(:, 1) = own(:, 1, 1) + sums(:, 1)
    end subroutine pooled_sums

    !> `central_sums` for one component, vectorised by a fixed number of partial sums.
    pure subroutine scalar_sums(samples, values, sums)
        integer, intent(in) :: samples
        real(real64), intent(in) :: values(samples)
        real(real64), intent(out) :: sums(4)
        integer, parameter :: width = 16
        real(real64) :: partial(width, 4), deviation(width)
        integer :: done, whole, power

        whole = samples - mod(samples, width)
        partial = 0
        do done = 0, whole - 1, width
            partial(:, 1) = partial(:, 1) + (values(done + 1:done + width) - values(1))
        end do
        sums(1) = values(1) + (sum(partial(:, 1)) + sum(values(whole + 1:) - values(1)))/samples
        do done = 0, whole - 1, width
            deviation = values(done + 1:done + width) - sums(1)
            partial(:, 2) = partial(:, 2) + deviation**2
            partial(:, 3) = partial(:, 3) + deviation**3
            partial(:, 4) = partial(:, 4) + deviation**4
        end do
        do power = 2, 4
            sums(power) = sum(partial(:, power)) + sum((values(whole + 1:) - sums(1))**power)
        end do
    end subroutine scalar_sums

end module central_moments
