"""The tuned numbers of `probability`. Lengths are in scores, which are standard deviations.

They were set on the fitted cases of the calibration study. Whoever changes one must judge it on
cases that it was not chosen for.
"""

# The search

# The most inputs that are placed. Any further ones keep their own laws.
PLACED_INPUTS = 1024
# Points in a sweep of the first level. The pilot has a quarter as many plain and half as many wide.
SWEEP = 128
# The spread of the pilot's wide points, and the largest score that any of them has
PILOT_SPREAD, PILOT_LIMIT = 2.0, 4.5
# A sweep looks for regions with this share of the probability that has been found.
SOUGHT_SHARE = 0.05
# Its spread puts such a region so many standard deviations out: 4.5% of its points then hit a
# half-space. A sweep with few points is wider, and 12% of them do.
SWEEP_REACH, SHORT_SWEEP_REACH = 1.7, 1.15
# While no failure is known, the sweeps look for regions at these distances.
BLIND_DISTANCES = (5.0, 7.5)
# A sweep of a finer level may take so many times the work of one of the first level.
FINE_SWEEP_WORK = 8
# It has at least this share of the points on the next two levels, and this share above them.
NEAR_SWEEP_SHARE, FAR_SWEEP_SHARE = 3 / 16, 1 / 8
# No input goes into a tail whose probability is under this share of the failure probability.
CUT_SHARE = 1e-3
# Descents that find nothing new may take so many solves, or so many for each input.
FRUITLESS_SOLVES, FRUITLESS_PER_INPUT = 120, 7
# The most design points that a density is built on
MOST_ANCHORS = 128
# The search may take this share of a limit on the work, and one sweep this share.
SEARCH_SHARE, SWEEP_SHARE = 0.6, 0.12

# A descent

# The spread of the points that give a gradient, and of those that are added if it is rough
CLOUD, ROUGH_CLOUD = 0.25, 0.45
# A plane fits if it leaves no more than this share of the variance.
ROUGHNESS = 0.1
# A descent ends when a step would lower the squared distance by less than this, or after so many.
SETTLED, MOST_STEPS = 0.04, 8
# The cosine above which two design points are one
SAME_DIRECTION = 0.95

# The density

# Shares of a region's three components: the fitted one, one of unit spread, and a broad one
COMPONENT_SHARES = (0.55, 0.27, 0.18)
# Shares of the inputs' own laws and of a wide law, which bound the weights and keep looking
PLAIN_SHARE, WIDE_SHARE = 0.04, 0.06
# From this probability on, plain samples are as good as any.
COMMON = 0.2
# The first samples of a density, or so many for each input
TRIAL, TRIAL_PER_INPUT = 96, 3
# With fewer failures among them, the next density is fitted to this share of the lowest margins.
FEWEST_FAILURES, ELITE_SHARE = 8, 0.15
# The most densities that are fitted in that way
MOST_APPROACHES = 12
# A density is kept if one sample's variance, over the squared probability, is under this.
GOOD_VARIANCE = 4
# The run gives up if that is above this after so many samples.
HOPELESS_VARIANCE, HOPELESS_SAMPLES = 1000, 2**15

# The surrogate

# A polynomial fits if 90% of its errors on unseen solves are under this share of a typical margin.
SURROGATE_ERROR = 0.02
# The share that the design points' own components keep beside those fitted to it
KEPT_CORES = 0.25
# Its samples for each fit of a density
SURROGATE_SAMPLES = 2048

# Discrete inputs

# An input with no more values than this is drawn by its values.
MOST_VALUES = 64
# Shares of the components that try every value, and of the one that is fitted to the failures
VALUES_SHARE, FITTED_VALUES_SHARE = 0.2, 0.5
# If a value's scores span less than this, a density has so many first samples for each value.
SLIVER, SAMPLES_PER_VALUE = 0.15, 40
# With discrete inputs a level may have countless corners, so its descents end after so many.
MOST_CORNERS = 8

# The error

# A run aims at this share of its tolerance, since it tends to stop when its estimate is too high.
AIM = 0.92
# A variance is multiplied by this over its effective sample size, N / kurtosis, if that is less.
TRUSTED_SAMPLES = 10
# Samples that go to the second level wherever they lie, and failures of each region that go to all
AUDITS, REGION_AUDITS = 32, 4
# Further samples go to each level wherever they lie, for this share of the first level's work.
AUDIT_WORK = 0.5
# A sample goes on while it is within this quantile of the levels' differences from the threshold.
BAND_QUANTILE = 0.997
# With fewer differences than this on a level, their spread is at least what coarser levels predict.
TRUSTED_PAIRS = 16
# A region with less than this share of the probability has too few samples to show its own bias.
# Its design point is followed to every level for as long as its probability could still double.
MINOR_SHARE = 0.25
# The margins' moves are checked against the samples that cross, between two levels whose
# probabilities differ by less than this factor. They may disagree by this share, and by so many
# standard errors.
COMPARED_RATIO, MOVES_SLACK, MOVES_NOISE = 4, 0.4, 2.5
# The highest ratio of one move to the last, where samples are extrapolated to the threshold
SLOWEST_APPROACH = 0.85
# A difference between levels is a jump if it is so many times their upper quartile.
JUMP = 12
# Where there are such jumps, the bias is judged from no fewer samples than this.
RARE_MOVE_SAMPLES = 1024
# If this share of a region's failures are crashes, all its samples go to every level.
CRASH_SHARE = 0.02
# A sample with this share of a typical failure's weight cannot matter.
NEGLIGIBLE_WEIGHT = 1e-3
# The most samples of one density, since each one's margins are kept
MOST_SAMPLES = 2**22
FEWEST_DRAWN = 32  # samples of a density that are worth drawing
