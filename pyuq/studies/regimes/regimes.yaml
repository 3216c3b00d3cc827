title: >-
  Hu, Jin, Li and Zhang, On Multilevel Monte Carlo Methods for Deterministic and Uncertain
  Hyperbolic Systems
reach: {smoke: 1e9, laptop: 2e10, workstation: 2e11, paper: 1e14}

cases:
  advection-1: &advection
    label: Advection, K = 1
    model: random-advection
    speed: 5e9
    parameters: {pieces: 1}
    screen: &cheap
      smoke: {max_level: 3, samples: 1000}
      laptop: {max_level: 5, samples: 4000}
      workstation: {max_level: 6, samples: 8000}
      paper: {max_level: 7, samples: 1e4}
    methods: {smoke: [], laptop: &both [mc, mlmc], paper: *both}
    tolerances:
      smoke: [1e-2]
      laptop: [1e-2, 3e-3]
      # Half octaves give a cost exponent more points. `reach` skips the runs that cost too much.
      workstation: &half-octaves
        [1.6e-2, 1.1e-2, 8e-3, 5.6e-3, 4e-3, 2.8e-3, 2e-3, 1.4e-3, 1e-3, 7e-4, 5e-4, 3.5e-4]
      # The paper stops at 1e-3, where the pilots of a cheap case still hide its exponent.
      paper: &tight [2e-2, 1e-2, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4]
  advection-32:
    <<: *advection
    label: Advection, K = 32
    parameters: {pieces: 32}
  advection-white:
    <<: *advection
    label: Advection, white noise
    parameters: {pieces: white}
    tolerances:
      smoke: [1e-2]
      laptop: [8e-3, 2e-3]
      workstation: *half-octaves
      paper: *tight
    methods: *both
  advection-sum:
    label: Advection, white noise, sum coupling
    model: random-advection
    speed: 5e9
    parameters: {pieces: white, coupling: sum}
    screen: *cheap
    only: &full [laptop, paper]

  euler-1: &euler
    <<: *advection
    label: Euler, K = 1
    model: euler-gravity
    speed: 1.9e8
    parameters: {pieces: 1}
    screen:
      smoke: {max_level: 3, samples: 256}
      laptop: {samples: [2000, 2000, 2000, 2000, 1000, 640]}
      workstation: {samples: [4000, 4000, 4000, 4000, 2000, 2000, 1000, 800]}
      paper: {max_level: 7, samples: 1e4}
    tolerances:
      smoke: [1e-2]
      laptop: [1e-2, 5e-3]
      workstation: &octaves [1.6e-2, 8e-3, 4e-3, 2e-3]
      paper: &published [2e-2, 1e-2, 5e-3, 2e-3, 1e-3]
  euler-8:
    <<: *euler
    label: Euler, K = 8
    parameters: {pieces: 8}
    screen:  # Coarse grids smear the waves that each jump in γ starts.
      smoke: {max_level: 3, samples: 256}
      laptop: {samples: [2000, 2000, 2000, 2000, 1000, 640]}
      workstation: {samples: [4000, 4000, 4000, 4000, 2000, 1000, 640, 480, 320]}
      paper: {max_level: 9, samples: 1e4}
    tolerances:
      smoke: [1e-2]
      laptop: [1e-2, 5e-3]
      workstation: &finer [8e-3, 4e-3, 2e-3, 1e-3]
      paper: *published
  euler-white:
    <<: *euler
    label: Euler, white noise
    parameters: {pieces: white}
    tolerances: {smoke: [1e-2], laptop: [5e-3, 2e-3], workstation: *finer, paper: *tight}

  water-1: &water
    <<: *advection
    label: Shallow water, K = 1
    model: shallow-water
    speed: 1.4e8
    parameters: {pieces: 1}
    screen:
      smoke: {max_level: 2, samples: 100}
      laptop: {samples: [1000, 500, 500, 300, 120]}
      workstation: {samples: [2000, 2000, 2000, 1000, 600, 400]}
      paper: {max_level: 6, samples: 1e4}
    tolerances: {smoke: [5e-2], laptop: [1e-2, 5e-3], workstation: *octaves, paper: *tight}
  water-8:
    <<: *water
    label: Shallow water, K = 8
    parameters: {pieces: 8}
    tolerances:
      smoke: [5e-2]
      laptop: [4e-2, 2e-2]
      workstation: &coarser [4e-2, 2e-2, 1e-2, 5e-3]
      paper: *published
  water-white:
    <<: *water
    label: Shallow water, white noise
    parameters: {pieces: white}
    tolerances:
      smoke: [5e-2]
      laptop: [0.1, 5e-2]
      workstation: [4e-2, 2.8e-2, 2e-2, 1.4e-2, 1e-2]
      paper: *published

  jin-xin-semi: &jin-xin
    <<: *advection
    label: Jin–Xin, semi-random
    model: jin-xin
    speed: 5e8
    parameters: {scheme: semi}
    screen:
      smoke: {max_level: 2, samples: 1000}
      laptop: {max_level: 3, samples: 2000}
      workstation: {samples: [8000, 8000, 8000, 4000, 1000, 400]}
      paper: {max_level: 6, samples: 1e5}
    tolerances: {smoke: [5e-2], laptop: [2e-2, 1e-2], workstation: *coarser, paper: *published}
  jin-xin-full:
    <<: *jin-xin
    label: Jin–Xin, fully random
    parameters: {scheme: full}
    screen:  # The cost can be predicted only once a correction's mean stands out of its noise.
      smoke: {max_level: 2, samples: 1000}
      laptop: {samples: [2000, 8e4, 2000, 2000]}
      workstation: {samples: [2e4, 2e5, 4e4, 2e4, 8000, 4000]}
      paper: {max_level: 6, samples: 1e5}
    tolerances:
      {smoke: [5e-2], laptop: [0.1], workstation: [0.2, 0.14, 0.1, 7e-2], paper: *published}
  stable-semi: &stable
    <<: *jin-xin
    label: Jin–Xin, semi-random, b = 0.5
    parameters: {scheme: semi, b: 0.5}
    methods: {laptop: [], workstation: *both, paper: *both}
    only: *full
  stable-full:
    <<: *stable
    label: Jin–Xin, fully random, b = 0.5
    parameters: {scheme: full, b: 0.5}
    tolerances: {laptop: [0.1, 5e-2, 3e-2, 2e-2], paper: *published}

# The paper compares the costs at 1e-3. With K = 8, MLMC pays only below the tolerances that laptop
# can repeat, and white Euler's runs there end with their pilots.
experiments:
  limit:
    kind: relaxation-limit
    epsilons: [1, 0.3, 0.1, 1e-2, 1e-3, 1e-4]
    level: {smoke: 2, laptop: 3, workstation: 4, paper: 6}
    samples: {smoke: 16, laptop: 200, workstation: 400, paper: 1e4}
  advection-1: &pairs
    kind: saving
    model: random-advection
    speed: 5e9
    parameters: {pieces: 1}
    tolerance: {laptop: 5e-3, workstation: 4e-3, paper: 1e-3}
    repeats: 8
    only: *full
  advection-32: {<<: *pairs, parameters: {pieces: 32}}
  advection-white:
    <<: *pairs
    parameters: {pieces: white}
    tolerance: {smoke: 1e-2, laptop: 3e-3, paper: 1e-3}
    only: [smoke, laptop, paper]
  euler-1: &euler-pairs
    <<: *pairs
    model: euler-gravity
    speed: 1.9e8
    tolerance: {laptop: 1e-2, workstation: 4e-3, paper: 1e-3}
  euler-8:
    <<: *euler-pairs
    parameters: {pieces: 8}
    tolerance: 1e-3
    repeats: {workstation: 4, paper: 8}
    only: &large [workstation, paper]
  euler-white:
    <<: *euler-pairs
    parameters: {pieces: white}
    tolerance: {workstation: 1e-3, paper: 2e-4}
    repeats: {workstation: 48, paper: 16}
    only: *large
  water-1: &water-pairs
    <<: *pairs
    model: shallow-water
    speed: 1.4e8
    repeats: {laptop: 4, paper: 8}
  water-8:
    <<: *water-pairs
    parameters: {pieces: 8}
    tolerance: {workstation: 7e-3, paper: 2e-3}
    only: *large
  water-white:
    <<: *water-pairs
    parameters: {pieces: white}
    tolerance: {laptop: 5e-2, workstation: 3e-2, paper: 5e-3}
    repeats: {laptop: 12, workstation: 16, paper: 16}
  jin-xin-semi: &jin-xin-pairs
    <<: *pairs
    model: jin-xin
    speed: 5e8
    parameters: {scheme: semi}
    tolerance: {laptop: 2e-2, paper: 1e-3}
  jin-xin-full:
    <<: *jin-xin-pairs
    parameters: {scheme: full}
    tolerance: {laptop: 0.1, workstation: 7e-2, paper: 1e-2}
    repeats: {laptop: 8, workstation: 32, paper: 16}
  # The cheapest cases of each regime. Below `loosest`, the pilots are a small part of a run.
  advection-1-mc: &growth
    kind: cost-growth
    model: random-advection
    speed: 5e9
    parameters: {pieces: 1}
    method: mc
    loosest: 1.6e-2
    tightest: {workstation: 1.4e-3, paper: 5e-4}
    runs: 33
    only: *large
  advection-1-mlmc: &multilevel-growth
    {<<: *growth, method: mlmc, loosest: 4e-3, tightest: {workstation: 3.5e-4, paper: 1e-4}}
  advection-32-mc:
    <<: *growth
    parameters: {pieces: 32}
    loosest: 8e-3
    tightest: {workstation: 7e-4, paper: 2e-4}
  advection-32-mlmc: {<<: *multilevel-growth, parameters: {pieces: 32}}
  advection-white-mc: {<<: *multilevel-growth, parameters: {pieces: white}, method: mc}
  advection-white-mlmc:
    <<: *growth
    parameters: {pieces: white}
    method: mlmc
    loosest: 5.6e-3
    tightest: {workstation: 5e-4, paper: 1e-4}
  water-white-mc: &water-growth
    <<: *growth
    model: shallow-water
    speed: 1.4e8
    parameters: {pieces: white}
    loosest: 4e-2
    tightest: {workstation: 1e-2, paper: 4e-3}
    runs: 129  # The corrections' means are mostly noise, so the work varies greatly between runs.
  water-white-mlmc: {<<: *water-growth, method: mlmc}
  water-1-parts:
    kind: split-variances
    model: shallow-water
    speed: 1.4e8
    parameters: {pieces: 1}
    max_level: {laptop: 4, workstation: 6, paper: 7}
    samples: {laptop: 64, workstation: 128, paper: 1000}
    only: *full

tables:
  table-1:
    kind: regimes
    caption: >-
      Published and measured rates, ours with 95% intervals. The exponents are the p of cost ∝ ε^-p
      by Theorems 2.2 and 2.3, logarithms aside, with the paper's α = 1 and γ = 2. An α is blank
      where the corrections' means are within their noise. The last three cases are ours.
    published:
      - &advection-1 {case: advection-1, row: "4.1", beta0: 0, beta: 2, regime: I}
      - &advection-32 {case: advection-32, row: "4.1", beta0: 0, beta: 2, regime: I}
      - &advection-white {case: advection-white, row: "4.2", beta0: 1, beta: 1, regime: II}
      - &euler-1 {case: euler-1, row: "5.1", beta0: 0, beta: 1.5, regime: I}
      - &euler-8 {case: euler-8, row: "5.1", beta0: 0, beta: 1.5, regime: I}
      - &euler-white {case: euler-white, row: "5.2", beta0: 1, beta: 1, regime: II}
      - &water-1 {case: water-1, row: "6.1", beta0: 0, beta: 2.5, regime: I}
      - &water-8 {case: water-8, row: "6.1", beta0: 0, beta: 1, regime: I}
      - &water-white {case: water-white, row: "6.2", beta0: 0, beta: 0, regime: III}
      - &jin-xin-semi {case: jin-xin-semi, row: "7.1", beta0: 0.5, beta: 0.5, regime: II}
      - &jin-xin-full {case: jin-xin-full, row: "7.2", beta0: 0, beta: 0, regime: III}
      - {<<: *advection-white, case: advection-sum, only: *full}
      - &stable-semi {<<: *jin-xin-semi, case: stable-semi, only: *full}
      - &stable-full {<<: *jin-xin-full, case: stable-full, only: *full}
  runs:
    kind: runs
    cases:
      smoke: [advection-white]
      laptop: &run
        [advection-1, advection-32, advection-white, euler-1, euler-8, euler-white, water-1,
         water-8, water-white, jin-xin-semi, jin-xin-full]
      paper: *run
    caption: Every run. Work is in cell updates.
  savings:
    kind: savings
    experiments:
      smoke: [advection-white]
      laptop:
        [advection-1, advection-32, advection-white, euler-1, water-1, water-white, jin-xin-semi,
         jin-xin-full]
      workstation: *run
      paper: *run
    caption: >-
      The work of repeated runs of each method, pilots included, and the mean of log₁₀ of MC's over
      MLMC's, with its 95% interval. In the last columns MC needs no bias test: it is given each MLMC
      run's finest level and standard error, and its work is worked out from that level's variance.
  water-1-parts:
    kind: measured
    experiment: water-1-parts
    shows: parts
    only: *full
    caption: >-
      Shallow water with K = 1: the variance of the correction, and of its two parts, with their
      rates from level to level. The part within the coarse cells falls as h², so the whole cannot fall
      faster in the end.

figures:
  figures-1-3: &figure
    kind: regimes
    published: [*advection-1, *advection-32, *advection-white]
    tolerances: *published
    runs: {smoke: false, laptop: true, paper: true}
    caption: >-
      Random advection, with a row for each figure. Left: cost, as in (3.20) and (3.21), pilots
      included. Right: the variances of the solution, and of its corrections with intervals.
  figures-4-6:
    <<: *figure
    published: [*euler-1, *euler-8, *euler-white]
    caption: >-
      Euler with gravity, with a row for each figure. A regime is about the limit: at loose
      tolerances the pilots are most of a run, and MLMC saves nothing even in regime I.
    only: *full
  figures-7-9:
    <<: *figure
    published: [*water-1, *water-8, *water-white]
    tolerances: [0.1, 5e-2, 2e-2, 1e-2, 5e-3, 2e-3, 1e-3]
    caption: Shallow water, with a row for each figure.
    only: *full
  figures-10-11:
    <<: *figure
    published: [*jin-xin-semi, *jin-xin-full]
    tolerances: [0.2, 0.1, 5e-2, 2e-2, 1e-2, 5e-3, 1e-3]
    caption: Jin–Xin with the published b = 2, which breaks b² ≤ a.
    only: *full
  stable:
    <<: *figure
    published: [*stable-semi, *stable-full]
    runs: {laptop: false, workstation: true, paper: true}
    caption: Jin–Xin with b = 0.5. The regimes are the same, and the variances are smaller.
    only: *full
  limit:
    kind: relaxation-limit
    experiment: limit
    caption: >-
      Jin–Xin with b = 0.5 as ε → 0, on one grid and with one step. The means tend to advection, to
      within the grid's error and the sampling error.

claims:
  - {kind: rate, case: advection-1, rate: beta0, published: 0,
     source: Section 3.2, claim: "Advection, K = 1: β₀"}
  - {kind: rate, case: advection-1, rate: beta, published: 2,
     source: Section 3.2, claim: "Advection, K = 1: β"}
  - {kind: rate, case: advection-32, rate: beta0, published: 0,
     source: Section 3.2, claim: "Advection, K = 32: β₀"}
  - {kind: rate, case: advection-32, rate: beta, published: 2,
     source: Section 3.2, claim: "Advection, K = 32: β"}
  - {kind: rate, case: advection-white, rate: beta0, published: 1,
     source: Section 3.3, claim: "Advection, white: β₀"}
  - {kind: rate, case: advection-white, rate: beta, published: 1,
     source: Section 3.3, claim: "Advection, white: β"}
  - {kind: rate, case: euler-1, rate: beta0, published: 0,
     source: Section 4.1.1, claim: "Euler, K = 1: β₀"}
  - {kind: rate, case: euler-1, rate: beta, published: 1.5,
     source: Section 4.1.1, claim: "Euler, K = 1: β"}
  - {kind: rate, case: euler-8, rate: beta0, published: 0,
     source: Section 4.1.1, claim: "Euler, K = 8: β₀"}
  - {kind: rate, case: euler-8, rate: beta, published: 1.5,
     source: Section 4.1.1, claim: "Euler, K = 8: β",
     note: Coarse grids smear the waves that each jump in γ starts. The rate rises with the level.}
  - {kind: rate, case: euler-white, rate: beta0, published: 1,
     source: Section 4.1.2, claim: "Euler, white: β₀"}
  - {kind: rate, case: euler-white, rate: beta, published: 1,
     source: Section 4.1.2, claim: "Euler, white: β"}
  - {kind: rate, case: water-1, rate: beta0, published: 0,
     source: Section 4.2.1, claim: "Shallow water, K = 1: β₀"}
  - {kind: rate, case: water-1, rate: beta, published: 2.5,
     source: Section 4.2.1, claim: "Shallow water, K = 1: β",
     note: The table water-1-parts shows the rate passing 2.5 on its way from 3 to 2.}
  - {kind: rate, case: water-8, rate: beta0, published: 0,
     source: Section 4.2.1, claim: "Shallow water, K = 8: β₀"}
  - {kind: rate, case: water-8, rate: beta, published: 1,
     source: Section 4.2.1, claim: "Shallow water, K = 8: β"}
  - {kind: rate, case: water-white, rate: beta0, published: 0,
     source: Section 4.2.2, claim: "Shallow water, white: β₀"}
  - {kind: rate, case: water-white, rate: beta, published: 0,
     source: Section 4.2.2, claim: "Shallow water, white: β"}
  - {kind: rate, case: jin-xin-semi, rate: beta0, published: 0.5,
     source: Section 5.3, claim: "Jin–Xin, semi-random: β₀"}
  - {kind: rate, case: jin-xin-semi, rate: beta, published: 0.5,
     source: Section 5.3, claim: "Jin–Xin, semi-random: β"}
  - {kind: rate, case: jin-xin-full, rate: beta0, published: 0,
     source: Section 5.3, claim: "Jin–Xin, fully random: β₀"}
  - {kind: rate, case: jin-xin-full, rate: beta, published: 0,
     source: Section 5.3, claim: "Jin–Xin, fully random: β"}
  - {kind: measured, experiment: limit, quantity: order, published: 1, own: true,
     source: Section 5.1, claim: "Jin–Xin at ε = 1e-12: order of convergence to advection",
     note: The paper says that the scheme keeps this limit. The order is that of upwinding.}

  # A saving is log₁₀ of MC's cost over MLMC's. It grows as the tolerance falls.
  - &saving {kind: saving, experiment: advection-1, relation: at least, published: 0, margin: 0.05,
     source: Section 3.2, claim: "Advection, K = 1: MLMC is cheaper", only: *full,
     figure: figures-1-3,
     note: "log₁₀ of MC's work over MLMC's, at the tolerance in the table of savings."}
  - {<<: *saving, experiment: advection-32,
     source: Section 3.2, claim: "Advection, K = 32: MLMC is cheaper"}
  - {<<: *saving, experiment: advection-white, relation: at most, only: [smoke, laptop, paper],
     source: Section 3.3, claim: "Advection, white: MLMC is no cheaper"}
  - {<<: *saving, experiment: euler-1, figure: figures-4-6,
     source: Section 4.1.1, claim: "Euler, K = 1: MLMC is cheaper"}
  - {<<: *saving, experiment: euler-8, figure: figures-4-6, only: *large,
     source: Section 4.1.1, claim: "Euler, K = 8: MLMC is cheaper"}
  - {<<: *saving, experiment: euler-white, figure: figures-4-6, relation: at most, only: *large,
     source: Section 4.1.2, claim: "Euler, white: MLMC is no cheaper",
     note: &test log₁₀ of MC's work over MLMC's. Our MC pays to test its bias. The table savings also
       has the two on equal terms.}
  - {<<: *saving, experiment: water-1, figure: figures-7-9,
     source: Section 4.2.1, claim: "Shallow water, K = 1: MLMC is cheaper"}
  - {<<: *saving, experiment: water-8, figure: figures-7-9, only: *large,
     source: Section 4.2.1, claim: "Shallow water, K = 8: MLMC is cheaper"}
  - {<<: *saving, experiment: water-white, figure: figures-7-9, relation: at most,
     source: Section 4.2.2, claim: "Shallow water, white: MLMC is no cheaper", note: *test}
  - {<<: *saving, experiment: jin-xin-semi, figure: figures-10-11, relation: at most,
     source: Section 5.3, claim: "Jin–Xin, semi-random: MLMC is no cheaper"}
  - {<<: *saving, experiment: jin-xin-full, figure: figures-10-11, relation: at most,
     source: Section 5.3, claim: "Jin–Xin, fully random: MLMC is no cheaper"}

  # At loose tolerances, pilots hide these exponents. The paper's "orders of magnitude" are the
  # differences between them. The workstation preset has the cheapest cases of each regime.
  - &growth-claim {kind: measured, quantity: exponent, margin: 0.3, only: *large,
     experiment: advection-1-mc, published: 4, figure: figures-1-3,
     source: Section 3.2, claim: "Advection, K = 1: MC costs ε^-4"}
  - {<<: *growth-claim, experiment: advection-1-mlmc, published: 2, figure: figures-1-3,
     source: Section 3.2, claim: "Advection, K = 1: MLMC costs ε^-2"}
  - {<<: *growth-claim, experiment: advection-32-mc, published: 4, figure: figures-1-3,
     source: Section 3.2, claim: "Advection, K = 32: MC costs ε^-4"}
  - {<<: *growth-claim, experiment: advection-32-mlmc, published: 2, figure: figures-1-3,
     source: Section 3.2, claim: "Advection, K = 32: MLMC costs ε^-2"}
  - {<<: *growth-claim, experiment: advection-white-mc, published: 3, figure: figures-1-3,
     source: Section 3.3, claim: "Advection, white: MC costs ε^-3"}
  - {<<: *growth-claim, experiment: advection-white-mlmc, published: 3, figure: figures-1-3,
     source: Section 3.3, claim: "Advection, white: MLMC costs ε^-3"}
  - &cost {kind: cost-exponent, margin: 0.3, only: [paper],
     case: euler-1, method: mc, published: 4,
     source: Section 4.1.1, claim: "Euler, K = 1: MC costs ε^-4"}
  - {<<: *cost, case: euler-1, method: mlmc, published: 2.5,
     source: Section 4.1.1, claim: "Euler, K = 1: MLMC costs ε^-2.5"}
  - {<<: *cost, case: euler-8, method: mc, published: 4,
     source: Section 4.1.1, claim: "Euler, K = 8: MC costs ε^-4"}
  - {<<: *cost, case: euler-8, method: mlmc, published: 2.5,
     source: Section 4.1.1, claim: "Euler, K = 8: MLMC costs ε^-2.5"}
  - {<<: *cost, case: euler-white, method: mc, published: 3,
     source: Section 4.1.2, claim: "Euler, white: MC costs ε^-3"}
  - {<<: *cost, case: euler-white, method: mlmc, published: 3,
     source: Section 4.1.2, claim: "Euler, white: MLMC costs ε^-3"}
  - {<<: *cost, case: water-1, method: mc, published: 4,
     source: Section 4.2.1, claim: "Shallow water, K = 1: MC costs ε^-4"}
  - {<<: *cost, case: water-1, method: mlmc, published: 2,
     source: Section 4.2.1, claim: "Shallow water, K = 1: MLMC costs ε^-2"}
  - {<<: *cost, case: water-8, method: mc, published: 4,
     source: Section 4.2.1, claim: "Shallow water, K = 8: MC costs ε^-4"}
  - {<<: *cost, case: water-8, method: mlmc, published: 3,
     source: Section 4.2.1, claim: "Shallow water, K = 8: MLMC costs ε^-3"}
  - {<<: *growth-claim, experiment: water-white-mc, published: 4, figure: figures-7-9,
     source: Section 4.2.2, claim: "Shallow water, white: MC costs ε^-4"}
  - {<<: *growth-claim, experiment: water-white-mlmc, published: 4, figure: figures-7-9,
     source: Section 4.2.2, claim: "Shallow water, white: MLMC costs ε^-4"}
  - {<<: *cost, case: jin-xin-semi, method: mc, published: 3.5,
     source: Section 5.3, claim: "Jin–Xin, semi-random: MC costs ε^-3.5"}
  - {<<: *cost, case: jin-xin-semi, method: mlmc, published: 3.5,
     source: Section 5.3, claim: "Jin–Xin, semi-random: MLMC costs ε^-3.5"}
  - {<<: *cost, case: jin-xin-full, method: mc, published: 4,
     source: Section 5.3, claim: "Jin–Xin, fully random: MC costs ε^-4"}
  - {<<: *cost, case: jin-xin-full, method: mlmc, published: 4,
     source: Section 5.3, claim: "Jin–Xin, fully random: MLMC costs ε^-4"}
