"""Every tuned number of the error model and the planner.

docs/methods.md gives the rules in words, and tests/planning/test_rules.py has a test for each. The
values were set on the calibration study's fitted problems. Whoever changes one must judge it on a
new held-out draw.

The effective sample size of a variance is N / kurtosis: about so many of the N samples decide it.
"""

# Variances

# From this effective sample size on, a measured variance is believed. With k fewer, a run with a
# tolerance multiplies it by (TRUSTED_SAMPLES / k)², since it is then most often too low.
TRUSTED_SAMPLES = 32
# The effective sample size that the trend of the coarser levels is worth
TREND_SAMPLES = 4
# An output's variance falls at the rate r, in powers of two, with the prior odds exp(−this × r).
OUTPUT_RELUCTANCE = 8
# The share of a level's effective sample size that also counts for the next level
SHARED_SAMPLES = 0.75
# The exponential law's kurtosis. Above it, one extreme point decides a Sobol replicate's error.
LONG_TAIL = 9
# Samples as large as the output's standard deviation that the first correction may have missed
MISSED_JUMPS = 1.0

# The bias. Orders are powers of the mesh size.

# Corrections that are fitted, up to the last one that stands out of its noise
FITTED_CORRECTIONS = 5
# Orders of the leading error term, above the slowest that the model allows
LEADING_ORDERS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2.5, 3.5)
# Orders of a second error term, above the leading one
SECOND_ORDERS = (0.5, 1, 1.5, 2)
# Shares by which the last correction may differ from a law, and their growth with each level back
MISFITS, MISFIT_GROWTH = (0.01, 0.03, 0.1, 0.3, 1), 1.25
# The prior's width for a term's size, over the size of the corrections
PRIOR_WIDTH = 2
# The prior odds of two terms against one, and of the slowest order against any other
ODDS_OF_TWO_TERMS, ODDS_OF_SLOWEST = 3, 2
# The prior odds of a term that is one order slower than the declared order
ODDS_OF_UNDECLARED = 0.3
# Standard deviations that are added to the bias, since a run stops when noise makes it look small
BIAS_MARGIN = 1.5
# The share of a clear correction that may belong to a term of the slowest order, when the next
# corrections are lost in noise. They may be passing through zero.
LASTING_SHARE = 0.7
# The order by which corrections that are lost in noise may fall faster than the clear ones did
HOPED_ORDER = 0.5
# Where corrections are rare jumps, the bias test widens their errors until it has seen so many.
JUMPS_TO_SEE = 32
# The prior odds that the means follow rare one-sided jumps, where the corrections show such jumps
ODDS_OF_JUMPS = 100
# Corrections are still growing if their root mean square has risen by more than this factor, and is
# above this share of the output's standard deviation.
LEAST_GROWTH, GROWING_SHARE = 1.02, 0.05
# The standard errors of that rise from which a run adds a level, and from which it warns
GROWTH_TO_REFINE, GROWTH_TO_WARN = 2, 3
# The standard errors by which a statistic's correction must stand out to count as a rise or a fall
RISE_NOISE = 2
# The corrections over which a probability's change is compared with its output's own
FOLLOWED_CORRECTIONS = 2
# How far the measured order may lie from a declared one, and from one that nothing declares, for
# the sum to be extrapolated by it
DECLARED_ORDER_SLACK, MEASURED_ORDER_SLACK = 0.5, 0.25
# The least share of a field's bias that is stated for any of its points
LEAST_POINT_BIAS = 0.25
# Standard errors that are taken off each point's signed bias, since the largest of many is noisy
POINT_NOISE = 1.5

# Quantiles and CVaR

# The width of a quantile's fit in normal scores, times the cube root of the samples in the tail
QUANTILE_WIDTH = 0.7
# Its width near a gap or a kink, in standard deviations of the quantile's rank
NARROW_WIDTH = 1.5
# Samples in the tail, from which a CVaR is just their mean
FULL_TAIL = 4
# The factor on the squared difference between a fit and a wider one, which stands for its bias
FIT_MARGIN = 2
# A gap in the values is a spacing between sorted samples that is so many times those near it.
GAP_RATIO = 3
# Standard deviations from which a gap near a quantile has the first correction sampled for it
WIDE_GAP = 0.5
# A fit is narrowed if a gap or a kink moves it by so many standard deviations of the output. If
# that does not help, with so many samples in the tail, the run doubts that it can end.
GAP_DEPTH, GAP_SAMPLES = 0.02, 1000
# Samples in the tail that the first correction gets, since the grid's error may differ there
TAIL_SIGHTINGS = 5

# The planner

# Samples that the first level starts with. Each finer level starts with the same work,
PILOT = 256
# but with at least so many samples.
FEWEST_SAMPLES = 4
# Higher moments have no trend to go by, so with bins or moments it has at least so many.
FEWEST_FOR_LAWS = 16
# Levels in the pilot. Two corrections are the fewest that show whether a solver converges.
PILOT_LEVELS = 3
# The most levels that one step adds
LEVELS_AT_ONCE = 3
# The most of a budget that the pilot of one level may take
PILOT_SHARE = 1 / 16
# The most of a tolerance that the bias may take, and the same where no finer level is allowed
BIAS_SHARE, LAST_BIAS_SHARE = 0.75, 0.95
# The share of the squared tolerance that is held back, in case the bias is larger than it seems
BIAS_RESERVE = 0.05
# The bias test may have this share of the work that doubt about the bias would add,
DOUBT_SHARE = 0.75
# which counts as this many times the run's work if the other way is to give up.
LAST_CHANCE = 64
# A correction needs no more samples once it is known to this share of the tolerance, or to this
# share of its own size.
CHECK_PRECISION, CHECK_RELATIVE_PRECISION = 1 / 20, 1 / 10
# A finer level is tried if its pilot takes no more than this share of the run's work, until the
# bias is under this share of the tolerance.
CHEAP_LEVEL, NEGLIGIBLE_BIAS = 1 / 5, 0.15
# One step of the bias test takes at most so many times the work so far, or an eighth of the run's.
CHECK_GROWTH = 2
# The effective sample size from which a level's weight is fitted
WEIGHT_SAMPLES = 16
# The most that a count grows in one step, since a count far above it rests on a rough variance
GROWTH = 16
# Sobol points double if a term's variance must fall by this factor. Under it, replicates are added.
DOUBLING_GAIN = 1.5
# No step plans for more than this many times the work so far.
HORIZON = 256
# An offline round asks for this many times the samples that seem needed, to save another round.
OFFLINE_SPARE = 1.15

# Rare events

# Times that a declared rare value is met on average, so that one run in 20,000 misses it
SIGHTINGS = 10
# The first correction gets so many samples for each tolerance in the output's standard deviation,
# to show rare jumps between levels. Beyond so many samples it gets this share of the work at most.
JUMP_SAMPLES, SURE_JUMP_SAMPLES, JUMP_SHARE = 16, 1024, 1 / 8
# A threshold needs no search if it is so many times the output's bias from every sample.
CLEARANCE = 2
# The highest ratio of one correction to the last, where samples are extrapolated to a threshold
SLOWEST_APPROACH = 0.7
# While the first level has few samples beyond a threshold, the first correction gets this many
# over the tolerance, up to the number that a level keeps.
SAMPLES_BY_TOLERANCE, MOST_NEAR_THRESHOLD = 8, 2**15
# That is left out if every sample stays so many standard deviations from the threshold.
FAR_THRESHOLD = 6
# With no limit from the user, a search ends after so many calls of the solver or so many solves,
# whichever is more.
SEARCH_CALLS, SEARCH_SOLVES = 256, 4096

# Giving up

# The searches' work that a doubt is given, while its noisiest level has under SEARCH_SOLVES samples
PATIENCE = 64
# Corrections must have fallen after so many levels and so many times the work.
FLAT_LEVELS, FLAT_WORK = 4, 256
# With heavy tails, the first level's error must halve within so many times its samples. That is
# judged from so many solves on, or from SEARCH_SOLVES if they are made one at a time.
HALVING_GROWTH, HALVING_SOLVES = 16, 2**17
# Before a run gives up on its bias, a correction gets so many samples, unless it is so many
# standard errors from zero. Four samples misjudge their own error too often.
FEWEST_TO_GIVE_UP, PLAIN_CORRECTION = 16, 8
# The finest level is tried before a run gives up, if it is no more than so many levels away.
LEVELS_TO_TRY = 3

# Several models

# The size of a rare jump between models that their shared samples may have missed, in standard
# deviations of the output. Models need not converge, so it is larger than on a first correction.
# At 1, a jump of two deviations on 2% of the inputs still gave 1.4 times the tolerance.
MODEL_JUMP = 2.0

# Surrogates

# The most terms of a fit, and the most for each sample beyond the first few
TERMS, TERMS_PER_SAMPLE, SPARE_SAMPLES = 128, 0.75, 6
# The highest kurtosis that a term may have, for each sample
TERM_KURTOSIS = 2
# The most samples that a fit takes. Later ones only correct it. A correction's takes so many times
# fewer.
FITTED_SAMPLES, FEWER_IN_CORRECTIONS = 512, 4
# A fit to N samples needs no more terms once it leaves this over N of the variance. If it serves
# many more samples than it takes, it must leave so many times less.
ENOUGH_LEFT, MANY_SERVED = 0.2, 16
# A correction is fitted as a multiple of the one before if the slope's squared t-statistic is above
# this. With fewer than so many samples, the multiple has to fit the mean too.
SLOPE_EVIDENCE, SLOPE_SAMPLES = 6, 16
# A surrogate is tried if it leaves at most this share of the first term's variance,
MOST_LEFT = 0.5
# and used if it reduces the term's squared error by this factor.
SURROGATE_GAIN = 1.5
# A correction's is kept unless it raises the squared error by this factor.
SURROGATE_HARM = 3
# Where residuals have at most this kurtosis, a correction's variance is expected to fall as its
# mean square does, to within this factor.
FALL_MARGIN, REGULAR_KURTOSIS = 2, 12
# The fewest samples of a first term that gets one, and the fewest of those beyond a quantile
FEWEST_CONTROLLED, FEWEST_IN_TAIL = 16, 3
# The share of a budget that a new level may take to have a sample in each fold
FOLDS_SHARE = 1 / 3
# How far a surrogate may be out where no sample has been, in standard deviations of its term. On
# the first correction, so many of the output's own are added.
UNSEEN_JUMP, UNSEEN_BETWEEN_LEVELS = 2.5, 1
# The measured error of residuals with the effective sample size k is multiplied by 1 + this / k.
RESIDUAL_DOUBT = 6

# Sobol' indices from surrogates

# The most samples that the fit on the first level takes
FITTED_FOR_INDICES = 2048
# What a missed sample of the first term, and of the first correction, may count for in an index
UNSEEN_IN_INDICES = 2.7, 0.5
# The residuals may have this share of the tolerance in the output's variance.
REMAINDER_SHARE = 0.6
# Pick-freeze sampling is expected to take this many sets over the tolerance, and at least its
# pilot.
SETS_BY_TOLERANCE, SETS_PILOT = 2.5, 64
# The share of that work which is spent on trying a surrogate
TRIAL_SHARE = 0.2
