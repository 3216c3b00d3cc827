title: >-
  Halvorsen, Quasi Monte Carlo Methods for Hyperbolic Conservation Laws with Uncertain Initial Data
  (NTNU, 2016)
# The smoke preset keeps one figure of each kind.
reach: {smoke: 3e8, laptop: 2e9, workstation: 6e10, paper: 1e15}

cases:
  shock-location: &case
    label: shock location
    model: burgers
    speed: 1.6e9
    parameters: {initial: shock_location}
    screen:
      smoke: {max_level: 3, samples: 500}
      laptop: {samples: [4e3, 4e3, 4e3, 2e3, 1e3, 500]}
      workstation: {samples: [8e3, 8e3, 8e3, 8e3, 4e3, 2e3, 1e3]}
      paper: {max_level: 9, samples: 1e4}
    methods: [mc, qmc, mlmc, mlqmc]
    tolerances:
      smoke: [1e-2]
      laptop: [2e-2, 6e-3, 3e-3]
      workstation: [1.6e-2, 8e-3, 4e-3, 2e-3, 1.4e-3]
      paper: [1e-2, 3e-3, 1e-3, 3e-4, 1e-4]
  five-shocks:
    {<<: *case, label: five shocks, parameters: {initial: five_shocks}, only: &full [laptop, paper]}
  # Shocks that form at a fixed place converge at half order in L2, so these tolerances are looser.
  sine:
    <<: *case
    label: sine
    only: *full
    parameters: {initial: sine}
    tolerances:
      laptop: [4e-2, 1e-2, 5e-3]
      workstation: [4e-2, 2e-2, 1.4e-2, 1e-2, 7e-3]
      paper: [2e-2, 1e-2, 5e-3, 2e-3]
  karhunen-loeve:
    <<: *case
    label: Karhunen–Loève
    parameters: {initial: karhunen_loeve}
    tolerances:
      smoke: [5e-2]
      laptop: [2e-2, 6e-3, 2e-3]
      workstation: [3.2e-2, 1.6e-2, 8e-3, 4e-3, 2e-3]
      paper: [3e-2, 1e-2, 3e-3, 1e-3]

experiments:
  generators: {kind: generator-speed}
  # Level l has 32 × 2^l cells: 16,384 on level 9.
  uniform-height: &convergence
    kind: convergence
    model: burgers
    speed: 1.6e9
    parameters: {initial: uniform_height}
    level: {smoke: 1, laptop: 2, workstation: 5, paper: 9}
    samples: {smoke: 256, laptop: 2048, workstation: 4096, paper: 4096}
    repeats: {smoke: 8, laptop: 24, workstation: 32, paper: 32}
  # The errors with normal inputs scatter the most, so these take more samples on a coarser grid.
  normal-height: &normal
    <<: *convergence
    parameters: {initial: normal_height, normals: box_muller}
    level: {smoke: 1, laptop: 2, workstation: 3, paper: 9}
    samples: {smoke: 256, laptop: 2048, workstation: 65536, paper: 16384}
    only: *full
  shock-location:
    {<<: *convergence, parameters: {initial: shock_location}, only: *full,
     repeats: {laptop: 24, workstation: 12, paper: 32}}
  five-shocks: {<<: *convergence, parameters: {initial: five_shocks}, only: *full}
  five-shocks-finer:
    only: *full
    <<: *convergence
    parameters: {initial: five_shocks}
    level: {laptop: 4, workstation: 6, paper: 11}
    samples: {laptop: 2048, workstation: 16384, paper: 4096}
    repeats: 8
  sine:
    {<<: *convergence, parameters: {initial: sine}, only: *full,
     level: {laptop: 2, workstation: 4, paper: 4}, repeats: {laptop: 24, workstation: 96, paper: 96}}
  karhunen-loeve:
    <<: *normal
    parameters: {initial: karhunen_loeve, normals: box_muller}
    # The slope in the mean is near the edge of its margin. Only more samples narrow its interval.
    samples: {smoke: 256, laptop: 2048, workstation: 524288, paper: 16384}
    repeats: {smoke: 8, laptop: 24, workstation: 8, paper: 32}
    only: [smoke, laptop, paper]
  gaussian-variances:
    kind: gaussian-variances
    samples: {laptop: 2048, workstation: 65536, paper: 16384}
    repeats: 32
    only: *full

tables:
  table-5.1: {kind: sobol, shows: first-points, caption: Points 1 to 10 in the first dimension.}
  table-5.2:
    kind: sobol
    shows: direction-numbers
    caption: The direction numbers of x³ + x + 1 that start from 1, 3 and 7.
  table-5.3: {kind: sobol, shows: gray-code, caption: "The Gray code, read from the points."}
  rates:
    kind: rates
    cases: &cases
      smoke: [shock-location, karhunen-loeve]
      laptop: &four [shock-location, five-shocks, sine, karhunen-loeve]
      paper: *four
    caption: Rates of the field in L2, with 95% intervals.
  runs: {kind: runs, cases: *cases, caption: Every adaptive run.}
  gaussian-variances:
    kind: measured
    experiment: gaussian-variances
    shows: slopes
    only: *full
    caption: >-
      The slope of the error in a Gaussian field's variance, with no solver, by its number of terms.
      One term is the normal height. The points are the thesis's own, or scrambled.

figures:
  figure-5.1:
    kind: points
    shows: one-dimension-twice
    caption: One dimension used for both axes fills only the diagonal.
  figure-5.2: {kind: points, shows: histograms, caption: "10,000 Sobol points and their normals."}
  figure-5.3:
    kind: points
    shows: histograms
    points: random
    caption: 10,000 pseudo-random points and their normals.
    only: *full
  figure-5.4: {kind: points, shows: filling, caption: How the two kinds of point fill a square.}
  figure-5.5:
    {kind: points, shows: projections, caption: "512 Sobol points, by pairs of axes.", only: *full}
  figure-5.6:
    kind: points
    shows: projections
    points: random
    caption: 512 pseudo-random points, by pairs of axes.
    only: *full
  discrepancy: {kind: discrepancy, caption: The star discrepancy of points in a square.}
  figure-5.7:
    kind: generator-speed
    experiment: generators
    caption: Time to make M numbers on one thread, as the median and the range of seven turns.
  figure-6.1:
    kind: burgers-solution
    initial: shock_location
    caption: A shock at a random place, at t = 0 and t = 0.5.
  figure-6.2: {kind: karhunen-loeve, shows: modes,
    caption: The first ten eigenvalues and modes of the Karhunen–Loève field.}
  figure-6.3:
    kind: karhunen-loeve
    shows: realisations
    caption: Ten realisations of the Karhunen–Loève field, of ten terms.
    only: *full
  figure-8.1:
    kind: fields
    experiment: uniform-height
    caption: A standing shock of uniform height.
    only: *full
  figure-8.2:
    kind: convergence
    experiment: uniform-height
    caption: >-
      Errors for a standing shock of uniform height. They are root mean squares over repeats, with
      95% intervals, but for the thesis's own unscrambled points. The sampling error is against a far
      larger run on the same grid. The total error is against the truth, and levels off at the
      grid's own error.
  figure-8.3:
    kind: fields
    experiment: normal-height
    caption: A standing shock of normal height.
    only: *full
  figure-8.4:
    kind: convergence
    experiment: normal-height
    caption: Errors for a standing shock of normal height.
    only: *full
  figure-8.5:
    only: *full
    kind: burgers-solution
    initial: five_shocks
    caption: Five shocks at random places, at t = 0 and t = 0.3.
  figure-8.6: {kind: fields, experiment: five-shocks, only: *full,
    caption: The mean and the variance for five shocks at random places. The grid smears the shocks
      and so lowers the variance.}
  figure-8.7:
    {kind: convergence, experiment: five-shocks, caption: Errors for five shocks., only: *full}
  figure-8.8:
    only: *full
    kind: convergence
    experiment: five-shocks-finer
    caption: Errors for five shocks on a finer grid. The grid's own error is smaller.
  figure-8.9:
    {kind: fields, experiment: sine, caption: A sine wave of random amplitude., only: *full}
  figure-8.10:
    {kind: convergence, experiment: sine, caption: Errors for the sine wave., only: *full}
  figure-8.11: {kind: fields, experiment: karhunen-loeve, caption: A Gaussian field of nine terms.}
  figure-8.12:
    only: *full
    kind: convergence
    experiment: karhunen-loeve
    caption: Errors for the Gaussian field. The truth is a run on a grid eight times as fine.
  shock-location:
    {kind: convergence, experiment: shock-location, caption: Errors for one shock., only: *full}
  patched-formula:
    kind: patched-formula
    caption: >-
      The thesis's formula for five shocks against the exact solution. They differ because shocks
      can merge before t = 0.3.
  rates: {kind: rates, cases: *cases, caption: "Burgers: the decay of the field's corrections."}
  cost:
    kind: cost
    panels:
      smoke: {Shock location: [shock-location], Karhunen–Loève: [karhunen-loeve]}
      laptop: &panels
        Shock location: [shock-location]
        Five shocks: [five-shocks]
        Sine: [sine]
        Karhunen–Loève: [karhunen-loeve]
      paper: *panels
    caption: >-
      Cost × ε² of four methods on Burgers' equation. Pilots are included. Hollow markers are predicted from the
      screening, for runs beyond this preset's reach.

claims:
  - {kind: sampling-slope, experiment: uniform-height, method: mc, published: -0.5, margin: 0.1,
     source: Section 8.1, claim: "Uniform height: slope of MC's error in the mean"}
  - {kind: sampling-slope, experiment: uniform-height, method: plain, quantity: mean,
     relation: at most, published: -1, margin: 0.1,
     source: Section 8.1, claim: "Uniform height: slope of Sobol's error in the mean"}
  - {kind: sampling-slope, experiment: uniform-height, method: plain, quantity: variance,
     relation: at most, published: -1, margin: 0.1,
     source: Section 8.1, claim: "Uniform height: slope of Sobol's error in the variance"}
  - {kind: sampling-slope, experiment: normal-height, method: mc, only: *full,
     published: -0.5, margin: 0.1,
     source: Section 8.2, claim: "Normal height: slope of MC's error in the mean"}
  - {kind: sampling-slope, experiment: normal-height, method: plain, only: *full, quantity: mean,
     relation: at most, published: -0.5, margin: 0.1,
     source: Chapter 9, claim: "Normal height: Sobol's error in the mean falls no slower than MC's"}
  - {kind: sampling-slope, experiment: normal-height, method: plain, only: *full, quantity: variance,
     relation: at most, published: -1, margin: 0.1,
     source: Section 8.2, claim: "Normal height: slope of Sobol's error in the variance",
     note: The unscrambled points set this slope. The table gaussian-variances has it with no
       solver and a steeper one after scrambling.}
  - {kind: sampling-slope, experiment: five-shocks, method: mc, only: *full,
     published: -0.5, margin: 0.1,
     source: Section 8.3, claim: "Five shocks: slope of MC's error in the mean"}
  - {kind: sampling-slope, experiment: five-shocks, method: plain, only: *full, quantity: mean,
     relation: at most, published: -1, margin: 0.1,
     source: Section 8.3, claim: "Five shocks: slope of Sobol's error in the mean",
     note: &smooths A coarse grid smooths the shocks and so steepens the slope.}
  - {kind: sampling-slope, experiment: five-shocks, method: plain, only: *full, quantity: variance,
     relation: at most, published: -1, margin: 0.1,
     source: Section 8.3, claim: "Five shocks: slope of Sobol's error in the variance", note: *smooths}
  - {kind: sampling-slope, experiment: sine, method: mc, only: *full,
     published: -0.5, margin: 0.1,
     source: Section 8.4, claim: "Sine: slope of MC's error in the mean"}
  - {kind: sampling-slope, experiment: sine, method: plain, only: *full, quantity: mean,
     relation: at most, published: -1, margin: 0.1,
     source: Section 8.4, claim: "Sine: slope of Sobol's error in the mean"}
  - {kind: sampling-slope, experiment: sine, method: plain, only: *full, quantity: variance,
     relation: at most, published: -1, margin: 0.1,
     source: Section 8.4, claim: "Sine: slope of Sobol's error in the variance"}
  - {kind: sampling-slope, experiment: karhunen-loeve, method: mc, published: -0.5, margin: 0.1,
     source: Section 8.5, claim: "Karhunen–Loève: slope of MC's error in the mean"}
  - {kind: sampling-slope, experiment: karhunen-loeve, method: plain, quantity: mean,
     relation: at most, published: -1, margin: 0.1,
     source: Section 8.5, claim: "Karhunen–Loève: slope of Sobol's error in the mean"}
  - {kind: sampling-slope, experiment: karhunen-loeve, method: plain, quantity: variance,
     relation: at most, published: -1, margin: 0.1,
     source: Section 8.5, claim: "Karhunen–Loève: slope of Sobol's error in the variance",
     note: The table gaussian-variances has a slope short of −1 for nine terms with no solver. Solving
       flattens it further. Scrambling does not fix that.}
  - {kind: sampling-slope, experiment: five-shocks-finer, method: plain, only: *full,
     relation: at most, published: -1, margin: 0.1,
     source: Section 8.3, claim: "Five shocks, finer grid: slope of Sobol's error in the mean",
     note: *smooths}
  - {kind: patched-formula, published: 0, margin: 1e-4,
     figure: patched-formula, source: Section 8.3, claim: "Five shocks: L1 error of the patched formula for the mean",
     note: The formula leaves out that shocks merge. The figure shows the gap that this makes.}
  - {kind: discrepancy, relation: at most, published: -1, margin: 0.1, figure: discrepancy,
     source: Chapter 4, claim: "Sobol points in a square: slope of the discrepancy over log² M"}
  - {kind: generator-speed, experiment: generators, relation: at least, published: 2,
     source: Section 5.5, claim: "Sobol's speed over the Mersenne Twister's",
     note: The median of seven turns. The interval is their range.}
