title: Ayoul-Guilmard et al., Report on MLMC for Time Dependent Problems (ExaQUte D5.4, 2020)

cases:
  van-der-pol:
    label: Van der Pol
    model: van-der-pol
    speed: 7e8
    screen:
      smoke: {max_level: 4, samples: 1000}
      laptop: {samples: [1e4, 4e4, 4e4, 2e4, 1e4]}
      workstation: {samples: [2e4, 1e6, 8e5, 4e5, 5e4]}
      # A few paths carry the variance. It takes this many to see enough of them.
      paper: {max_level: 6, samples: 4e6}
  lorenz-z: &lorenz
    label: Lorenz, z
    model: lorenz
    speed: 2.8e8
    parameters: {component: z}
    screen: {max_level: 4, samples: {smoke: 64, laptop: 2000, workstation: 1e4, paper: 1e4}}
  lorenz-x:
    <<: *lorenz
    label: Lorenz, x
    parameters: {component: x}
    screen: {max_level: 4, samples: {laptop: 512, workstation: 2000, paper: 1e4}}
    only: &full [laptop, paper]

experiments:
  van-der-pol-paths: &paths
    kind: pathwise
    model: van-der-pol
    speed: 7e8
    max_level: 4
    reference_level: {smoke: 6, laptop: 8, paper: 10}
    samples: {smoke: 16, laptop: 128, workstation: 256, paper: 1024}
    shown_time: 100
  rare-paths:
    kind: rare-paths
    model: van-der-pol
    speed: 7e8
    max_level: 4
    samples: {laptop: 1e4, workstation: 1e5, paper: 1e6}
    only: *full
  lorenz-paths:
    <<: *paths
    model: lorenz
    speed: 2.8e8
    only: *full
    reference_level: {laptop: 6, paper: 8}
    shown_time: 30
  continuation:
    kind: continuation
    model: van-der-pol
    speed: 7e8
    tolerances:
      smoke: [1.6e-2, 8e-3, 4e-3]
      laptop: [1.6e-2, 8e-3, 4e-3, 2e-3, 1e-3]
      workstation: [1.6e-2, 8e-3, 4e-3, 2e-3, 1e-3, 5e-4]
      paper: [1.6e-2, 8e-3, 4e-3, 2e-3, 1e-3, 5e-4, 2.5e-4, 1.25e-4, 6.25e-5]
    repeats: {smoke: 3, laptop: 15, paper: 15}
  plans:
    kind: plans
    covariance:  # equation (59)
      - [0.707e-3, 0.726e-3, 0.512e-3, 0.833e-3]
      - [0.726e-3, 2.170e-3, 0.559e-3, 1.098e-3]
      - [0.512e-3, 0.559e-3, 1.391e-3, 0.640e-3]
      - [0.833e-3, 1.098e-3, 0.640e-3, 2.312e-3]
    costs: [106, 423, 2821, 26123]  # Table 2
    budget: 1306150  # 50 samples of the last
    published:  # Table 4
      Monte Carlo: {samples: [0, 0, 0, 50], reduction: 1}
      MFMC-4: {samples: [356, 44, 44, 43], reduction: 0.751}
      MFMC-3: {samples: [531, 50, 0, 46], reduction: 0.681}
      MFMC-2: {samples: [319, 0, 0, 48], reduction: 0.657}
  mfmc:
    kind: repeated-mfmc
    problems:
      van-der-pol: {model: van-der-pol, parameters: {final_time: 20, steps: 400}, levels: [0, 4]}
      lorenz: {model: lorenz, parameters: {final_time: 20, steps: 2000, component: z}, levels: [0, 2]}
    budget: 3e6
    repeats: {smoke: 10, laptop: 300, workstation: 2000, paper: 1e4}
  short-windows:
    kind: short-windows
    model: lorenz
    speed: 2.8e8
    # Paths from one point keep their phase for long. Scattered ones have settled by time 30.
    parameters: {component: z, start_spread: 8}
    burn_in: 30
    burn_in_step: 0.00390625
    windows: {smoke: [0.5, 2, 16], laptop: &windows [0.25, 0.5, 1, 2, 4, 8, 16], paper: *windows}
    steps_per_time: 512
    max_level: {smoke: 3, laptop: 5, paper: 5}
    samples: {smoke: 200, laptop: 3000, workstation: 3e4, paper: 1e6}
  spring:
    kind: spring
    model: lorenz
    speed: 2.8e8
    parameters: {component: z}
    spring: 10
    windows: [1, 10, 20]
    steps_per_time: 512
    max_level: {smoke: 3, laptop: 7, workstation: 8, paper: 9}
    samples: {smoke: 64, laptop: 512, workstation: 6000, paper: 1e5}

figures:
  figures-1-4:
    kind: pathwise
    experiment: van-der-pol-paths
    caption: >-
      Van der Pol's oscillator, with the four figures as (a) to (d). It stays on its limit cycle, its levels
      stay together, and its time average converges at first order on each path. The orders are
      the means of the paths' own slopes.
  figure-5:
    kind: rates
    cases: [van-der-pol]
    only: *full
    caption: >-
      The mean and the variance of Van der Pol's corrections. Their kurtosis is in the hundreds, so
      the variance falls more slowly than a typical path's error does, and its intervals are rough.
  figure-6:
    kind: continuation
    experiment: continuation
    case: van-der-pol
    caption: >-
      Continuation multilevel Monte Carlo on Van der Pol's oscillator, at 95% confidence. Level 0's
      bias is only about 0.0002, so down to a tolerance of 0.001 plain sampling on it is as cheap.
  figures-7-9:
    kind: pathwise
    experiment: lorenz-paths
    only: *full
    caption: >-
      Lorenz's attractor, and the three figures as (b) to (d). The levels part within a few units of
      time, and no path's average converges. The paths are drawn up to time 30 of 400.
  figure-10:
    kind: rates
    cases: [lorenz-z, lorenz-x]
    only: *full
    caption: >-
      Lorenz's corrections. The mean of z's falls, and that of x's is noise, by symmetry. Neither
      variance falls: each is twice that of one level alone.
  short-windows:
    kind: short-windows
    experiment: short-windows
    caption: >-
      Lorenz's z, averaged over a window that all levels start from one settled state. A short
      window keeps the decay, and levels then pay if the start is given. They pay little if each
      sample needs a burn-in, and the window keeps the bias of the coarse steps that made its start.
  spring:
    kind: spring
    experiment: spring
    caption: >-
      Lorenz's z with a spring of 10 and without. The spring restores the decay on long windows,
      from a large constant, so it pays only on fine levels. On a short window it is not needed.

tables:
  rare-paths:
    kind: measured
    experiment: rare-paths
    shows: trimmed
    only: *full
    caption: Van der Pol's β, as the paths with the largest corrections are left out.
  table-3:
    kind: measured
    experiment: plans
    shows: correlations
    only: *full
    caption: The correlations of the report's four meshes, from its covariance (59).
  table-4:
    kind: measured
    experiment: plans
    shows: plans
    caption: >-
      The variance of each plan over that of plain Monte Carlo, by equation (56), and the best plan
      for the same budget. Beside it are the same with the last count raised to fill the budget, and
      the variance of simulated runs on normal models.
  mfmc:
    kind: measured
    experiment: mfmc
    shows: variances
    only: *full
    caption: The variance of repeated multi-fidelity runs, beside what equation (56) predicts.
  short-windows:
    kind: measured
    experiment: short-windows
    shows: windows
    only: *full
    caption: The numbers of the figure of that name.
  spring:
    {kind: measured, experiment: spring, shows: spring, only: *full,
     caption: The numbers of the figure of that name.}

claims:
  - {kind: measured, experiment: van-der-pol-paths, quantity: unforced order, published: 1,
     source: Figure 2, claim: "Van der Pol without noise: order of the average"}
  - {kind: measured, experiment: van-der-pol-paths, quantity: forced order, published: 1,
     source: Figure 4, claim: "Van der Pol: pathwise order",
     note: The report reads 1.0 to 1.3. A reference only twice as fine turns 1 into 1.3.}
  - {kind: rate, case: van-der-pol, rate: alpha, published: 1,
     source: Figure 5, claim: "Van der Pol: α",
     note: With few samples the finer corrections' means are within noise.}
  - {kind: rate, case: van-der-pol, rate: beta, published: 2,
     only: *full,  # A small screening misses the tails, and its interval is then too narrow.
     source: Figure 5, claim: "Van der Pol: β",
     note: Rare paths carry the variance. The report's 100 samples mostly miss them. The table
       rare-paths shows that β is 2 without them.}
  - {kind: measured, experiment: continuation, quantity: cost exponent, published: 2,
     source: Figure 6, claim: "Van der Pol: CMLMC costs ε^-2", note: Pilots are counted.}
  - {kind: measured, experiment: continuation, quantity: within tolerance, relation: at least,
     published: 0.95, margin: 0.07, source: Equation (34),
     claim: "Van der Pol: share of CMLMC runs within their tolerance",
     note: The mean of the tightest runs stands in for the truth. The interval is Wilson's.}
  - {kind: measured, experiment: lorenz-paths, quantity: unforced order, relation: at most,
     only: *full, published: 0, source: Figure 7, claim: "Lorenz without noise: no convergence",
     note: The mean over nearby starts. One chaotic path's slope is a matter of chance.}
  - {kind: measured, experiment: lorenz-paths, quantity: forced order, published: 0, only: *full,
     source: Figure 9, claim: "Lorenz: no pathwise convergence"}
  - {kind: rate, case: lorenz-z, rate: alpha, relation: at least, published: 1,
     source: Figure 10, claim: "Lorenz, z: α is 1 or better"}
  - {kind: rate, case: lorenz-z, rate: beta, relation: at most, published: 0,
     source: Figure 10, claim: "Lorenz, z: the variance does not decay"}
  - {kind: rate, case: lorenz-x, rate: beta, relation: at most, published: 0, only: *full,
     source: Figure 10, claim: "Lorenz, x: the variance does not decay"}
  - {kind: measured, experiment: plans, quantity: MFMC-4, published: 0.751, margin: 0.002,
     source: Table 4, claim: "MFMC-4: variance reduction",
     note: &formula Simulated runs of the printed plan bear out equation (56) and not the printed
       figure. See table 4.}
  - {kind: measured, experiment: plans, quantity: MFMC-3, published: 0.681, margin: 0.002,
     source: Table 4, claim: "MFMC-3: variance reduction", note: *formula}
  - {kind: measured, experiment: plans, quantity: MFMC-2, published: 0.657, margin: 0.002,
     source: Table 4, claim: "MFMC-2: variance reduction",
     note: The printed count of 48 is rounded down from the 48.7 that fills the budget.}
  - {kind: measured, experiment: plans, quantity: best, published: 0.657, margin: 0.002,
     source: Table 4, claim: The least variance for the budget,
     note: The printed plans are not optimal. Table 4 has a better one and simulates it.}
  - {kind: measured, experiment: mfmc, quantity: van-der-pol, published: 1,
     source: Equation (56), claim: "MFMC on Van der Pol: real over predicted variance"}
  - {kind: measured, experiment: mfmc, quantity: lorenz, published: 1,
     source: Equation (56), claim: "MFMC on Lorenz: real over predicted variance"}
  - {kind: measured, experiment: short-windows, quantity: beta at 0.5, published: 2, own: true,
     source: Equation (21), claim: "Lorenz, window of 0.5: β"}
  - {kind: measured, experiment: short-windows, quantity: beta at 16, relation: at most, published: 0,
     own: true, source: Equation (21), claim: "Lorenz, window of 16: the variance does not decay"}
  - {kind: measured, experiment: short-windows, quantity: decay lost, relation: at least,
     published: 1.1, own: true, source: Equation (21),
     claim: "Lorenz: β exceeds 1 for a Lyapunov time",
     note: The report gives only the order 1/L. The Lyapunov exponent L is 0.91. The interval's ends
       are where those of β's intervals cross 1.}
  - {kind: measured, experiment: short-windows, quantity: start bias, published: 0, margin: 0.1,
     own: true, source: Section 5.3, claim: "Lorenz, shortest window: a start from coarse steps leaves no bias",
     note: The report proposes such a start and does not run it. Panel (d) shows the coarse steps'
       bias fading as the window grows.}
  - {kind: measured, experiment: spring, quantity: spring beta at 10, published: 2,
     source: Fang and Giles, claim: "Lorenz with a spring, T = 10: β"}
  - {kind: measured, experiment: spring, quantity: spring beta at 20, published: 2,
     source: Fang and Giles, claim: "Lorenz with a spring, T = 20: β"}
  - {kind: measured, experiment: spring, quantity: shift at 10, published: 0, margin: 0.03,
     own: true, source: Fang and Giles, claim: "Lorenz with a spring, T = 10: the change in the mean"}
