title: Error bars against exact answers
on_request: true

# The rules were fitted on draws 0 to 3 and 300 to 403, the known cases and the built-in models.
# Whoever changes a rule after seeing the held-out results must renumber the draws from 500 on.
experiments:
  digital: &held
    kind: calibration
    model: pyuq.studies.calibration.families:drawn
    parameters: {family: digital}
    draws: [500, 501]
    methods: &every
      {smoke: &two [mlmc, estimate], laptop: *two, paper: [mc, qmc, mlmc, mlqmc, cmlmc, estimate]}
    seeds: &seeds {smoke: 4, laptop: 30, paper: 400}
  barrier: &slow  # One level alone would take minutes for a bias of order 1/2.
    <<: *held
    parameters: {family: barrier}
    methods: &summed {smoke: *two, laptop: *two, paper: [mlmc, mlqmc, cmlmc, estimate]}
  exit-time: {<<: *slow, parameters: {family: exit_time}}
  hitting: {<<: *slow, parameters: {family: hitting}}
  lookback: {<<: *slow, parameters: {family: lookback}}
  call: {<<: *held, parameters: {family: call}}
  heston: {<<: *held, parameters: {family: heston}}
  nested: {<<: *held, parameters: {family: nested}}
  tau-leaping: {<<: *held, parameters: {family: tau_leaping}}
  elliptic: {<<: *held, parameters: {family: elliptic}}
  heavy-tail: {<<: *held, parameters: {family: heavy_tail}}
  rare-event: {<<: *held, parameters: {family: rare_event}}
  rare-input: {<<: *held, parameters: {family: rare_input}}
  two-orders: {<<: *held, parameters: {family: two_orders}}
  oscillatory: {<<: *held, parameters: {family: oscillatory}}
  product-peak: {<<: *held, parameters: {family: product_peak}}
  corner-peak: {<<: *held, parameters: {family: corner_peak}}
  gaussian-peak: {<<: *held, parameters: {family: gaussian_peak}}
  kink: {<<: *held, parameters: {family: kink}}
  discontinuous: {<<: *held, parameters: {family: discontinuous}}
  mesh-ratio: {<<: *held, parameters: {family: mesh_ratio}, draws: &four [500, 501, 502, 503]}
  erratic: {<<: *held, parameters: {family: erratic}, draws: *four}
  few-levels: {<<: *held, parameters: {family: few_levels}, draws: *four}
  near-zero: {<<: *held, parameters: {family: near_zero}, draws: *four}

  # With its weak order declared, a problem may be extrapolated.
  declared-call: &declared
    {<<: *held, parameters: {family: call, weak_order: 1}, draws: [502, 503], methods: [estimate]}
  declared-heston: {<<: *declared, parameters: {family: heston, weak_order: 1}}
  declared-digital: {<<: *declared, parameters: {family: digital, weak_order: 1}}
  declared-nested: {<<: *declared, parameters: {family: nested, weak_order: 1}}
  declared-tau-leaping: {<<: *declared, parameters: {family: tau_leaping, weak_order: 1}}
  declared-lookback: {<<: *declared, parameters: {family: lookback, weak_order: 0.5}}
  declared-barrier: {<<: *declared, parameters: {family: barrier, weak_order: 0.5}}
  declared-exit-time: {<<: *declared, parameters: {family: exit_time, weak_order: 0.5}}
  declared-two-orders: {<<: *declared, parameters: {family: two_orders, weak_order: 0.5}}

  fitted-barrier: {<<: *slow, parameters: {family: barrier}, draws: [0, 1, 2, 3, 101]}
  fitted-exit-time: {<<: *slow, parameters: {family: exit_time}, draws: [0, 1, 2]}
  fitted-digital: {<<: *held, parameters: {family: digital}, draws: [0, 1, 2]}
  fitted-call: {<<: *held, parameters: {family: call}, draws: [0, 1]}
  fitted-nested: {<<: *held, parameters: {family: nested}, draws: [0, 1, 2, 3]}
  fitted-elliptic: {<<: *held, parameters: {family: elliptic}, draws: [0, 1]}
  fitted-heavy-tail: {<<: *held, parameters: {family: heavy_tail}, draws: [0, 1, 2, 3]}
  fitted-rare-event: {<<: *held, parameters: {family: rare_event}, draws: [0, 1, 2]}
  fitted-rare-input: {<<: *held, parameters: {family: rare_input}, draws: [0, 1]}
  fitted-two-orders: {<<: *held, parameters: {family: two_orders}, draws: [0, 1, 2, 3, 4, 5]}
  fitted-oscillatory: {<<: *held, parameters: {family: oscillatory}, draws: [0]}
  fitted-corner-peak: {<<: *held, parameters: {family: corner_peak}, draws: [0, 1, 2]}
  fitted-gaussian-peak: {<<: *held, parameters: {family: gaussian_peak}, draws: [0]}
  fitted-kink: {<<: *held, parameters: {family: kink}, draws: [0]}

  steep-corner: &known
    <<: *held
    model: pyuq.studies.calibration.known:corner_peak
    parameters: {}
    draws: []
  down-and-out: {<<: *known, model: "pyuq.studies.calibration.known:down_and_out", methods: *summed}
  leaving:
    <<: *known
    model: pyuq.studies.calibration.known:exit_time
    methods: *summed
    tolerances: [0.08, 0.03]
  lognormal:
    <<: *known
    model: pyuq.studies.calibration.known:lognormal
    tolerances: [3e-2, 1e-2]
  wide-lognormal:
    <<: *known
    model: pyuq.studies.calibration.known:lognormal
    parameters: {spread: 2}
    tolerances: [1, 0.3]
  rare-loss: {<<: *known, model: "pyuq.studies.calibration.known:rare_loss"}
  one-in-1e3:
    <<: *known
    model: pyuq.studies.calibration.known:rare_event
    tolerances: [4e-4, 2e-4]
  one-in-1e4:
    <<: *known
    model: pyuq.studies.calibration.known:rare_event
    parameters: {probability: 1e-4, error: 0}
    tolerances: [3e-5]
  three-levels:
    <<: *known
    model: pyuq.studies.calibration.known:three_levels
    tolerances: [0.04, 0.02]
  antithetic: {<<: *known, model: "pyuq.studies.calibration.known:antithetic"}
  digital-option:
    <<: *known
    model: pyuq.studies.calibration.known:digital_option
    tolerances: [1e-2, 5e-3]
  sign-change:
    <<: *known
    model: pyuq.studies.calibration.known:sign_change
    tolerances: [2e-3, 7e-4]
  offset-1e9:
    <<: *known
    model: pyuq.studies.calibration.known:offset_decay
    tolerances: [4e-3, 1.5e-3]

  heat-mode: &noise
    kind: calibration
    model: stochastic-heat
    methods: *every
    tolerances: [3e-3, 1.2e-3]
    seeds: *seeds
  heat-energy:
    <<: *noise
    parameters: {qoi: energy, coupling: nearest}
    tolerances: [8e-3, 5e-3]
  dean-kawasaki: {<<: *noise, model: dean-kawasaki, tolerances: [6e-3, 3e-3]}
  white-advection:
    <<: *noise
    model: random-advection
    parameters: {pieces: white}
    tolerances: [2e-2, 1e-2]
  jin-xin-semi:
    <<: *noise
    model: jin-xin
    parameters: {scheme: semi, b: 0.5}
    tolerances: [2e-2, 1.2e-2]
  jin-xin-full:
    <<: *noise
    model: jin-xin
    parameters: {scheme: full, b: 0.5}
    tolerances: [4e-2, 3e-2]
  advection: &inputs
    <<: *noise
    model: random-advection
    tolerances: [1e-2, 6e-3]
  shock-location: &burgers
    <<: *inputs
    model: burgers
    parameters: {initial: shock_location, cells: 8}
    tolerances: [2e-2, 1e-2]
  uniform-height:
    <<: *burgers
    parameters: {initial: uniform_height, cells: 8}
    tolerances: [0.2, 0.12]
  normal-height:
    <<: *burgers
    parameters: {initial: normal_height, cells: 8}
    tolerances: [0.2, 0.12]
  five-shocks: {<<: *burgers, parameters: {initial: five_shocks, cells: 8}}
  sine: {<<: *burgers, parameters: {initial: sine, cells: 8}, tolerances: [5e-2, 3e-2]}

  # The rules for these were fitted on draws 0 to 5, 200 and 400, and the quantile's on 600 too.
  variance: &target
    kind: targets
    target: variance
    families: [beta, lognormal, asset, uniform, gamma, student, reverting, rare_mode, tail_error]
    draw: 500
    methods: *every
    seeds: *seeds
  std: {<<: *target, target: std}
  quantile: {<<: *target, target: quantile, draw: 700}
  cvar: {<<: *target, target: cvar, draw: 600}
  exceedance: {<<: *target, target: exceedance}
  ishigami: &ranked {kind: indices, family: ishigami, draws: [500, 501], seeds: *seeds}
  kinked: {<<: *ranked, family: kinked}
  skewed: {<<: *ranked, family: skewed}
  switched: {<<: *ranked, family: switched}
  smooth-indices: {<<: *ranked, family: smooth}
  noisy-indices: {<<: *ranked, family: noisy}
  rare-step: {<<: *ranked, family: rare_step}

  # The rules for surrogates were fitted on draws 0 to 9.
  smooth-output: &fits
    kind: surrogates
    shape: smooth
    statistics: {smoke: [mean], laptop: &all [mean, std, quantile, cvar, exceedance], paper: *all}
    draws: {smoke: [800], laptop: [800, 801], paper: [800, 801, 802, 803, 804, 805]}
    seeds: {smoke: 2, laptop: 30, paper: 400}
  kinked-output: {<<: *fits, shape: kinked}
  jumping-output: {<<: *fits, shape: jumping}
  noisy-output: {<<: *fits, shape: noisy}

  # The rules for these were fitted on draws 0 to 3 and 600.
  smooth: &mixed
    kind: fields
    family: smooth
    draw: 700
    methods: {smoke: [estimate], laptop: [estimate], paper: [mc, mlmc, mlqmc, estimate]}
    seeds: {smoke: 2, laptop: 30, paper: 400}
  growth: {<<: *mixed, family: growth}
  front: {<<: *mixed, family: front}
  contact: {<<: *mixed, family: contact}
  ringing: {<<: *mixed, family: ringing}

  budgets:
    kind: budgets
    solves: [20, 50, 200]
    draws: {smoke: 2, laptop: 30, paper: 100}
    seeds: {smoke: 2, laptop: 60, paper: 400}

  held-out-probabilities: &probabilities
    kind: probabilities
    cases: held_out
    most: {smoke: 2, laptop: 100, paper: 100}
    seeds: {smoke: 2, laptop: 30, paper: 400}
  fitted-probabilities: {<<: *probabilities, cases: fitted}

figures:
  held-out:
    kind: calibration
    experiments: &held-out
      [barrier, exit-time, hitting, lookback, digital, call, heston, nested, tau-leaping, elliptic,
       heavy-tail, rare-event, rare-input, two-orders, oscillatory, product-peak, corner-peak,
       gaussian-peak, kink, discontinuous, mesh-ratio, erratic, few-levels, near-zero]
    caption: &caption >
      The real error of converged runs over the one asked for, with 95% intervals; how often it lies
      within the stated bound; and the work over an oracle's. Each point is one problem and method.
  declared:
    kind: calibration
    experiments: &with-order
      [declared-call, declared-heston, declared-digital, declared-nested, declared-tau-leaping,
       declared-lookback, declared-barrier, declared-exit-time, declared-two-orders]
    caption: *caption
  fitted:
    kind: calibration
    experiments: &fitted
      [fitted-barrier, fitted-exit-time, fitted-digital, fitted-call, fitted-nested,
       fitted-elliptic, fitted-heavy-tail, fitted-rare-event, fitted-rare-input, fitted-two-orders,
       fitted-oscillatory, fitted-corner-peak, fitted-gaussian-peak, fitted-kink]
    caption: *caption
  known:
    kind: calibration
    experiments: &known-cases
      [down-and-out, leaving, steep-corner, lognormal, wide-lognormal, rare-loss, one-in-1e3,
       one-in-1e4, three-levels, antithetic, digital-option, sign-change, offset-1e9]
    caption: *caption
  built-in:
    kind: calibration
    experiments: &built-in
      [heat-mode, heat-energy, dean-kawasaki, white-advection, jin-xin-semi, jin-xin-full,
       advection, shock-location, uniform-height, normal-height, five-shocks, sine]
    caption: The same for the built-in models, which have no oracle.
  targets:
    kind: calibration
    experiments: &targets
      [variance, std, quantile, cvar, exceedance, ishigami, kinked, skewed, switched,
       smooth-indices, noisy-indices, rare-step]
    caption: The same for other statistics than the mean, and for the worst of a problem's Sobol' indices.
  surrogates:
    kind: calibration
    experiments: &surrogates [smooth-output, kinked-output, jumping-output, noisy-output]
    caption: The same for outputs of 2 to 50 inputs, on which a surrogate helps much, a little or not at all.
  fields:
    kind: calibration
    experiments: &fields [smooth, growth, front, contact, ringing]
    caption: >
      The same for six statistics of a scalar, a series and a field, all from one run. A series or a
      field is judged at its worst point.

tables:
  held-out: &table {kind: calibration, experiments: *held-out, caption: Every point of the figure.}
  declared: {<<: *table, experiments: *with-order}
  fitted: {<<: *table, experiments: *fitted}
  known: {<<: *table, experiments: *known-cases}
  built-in: {<<: *table, experiments: *built-in}
  targets: {<<: *table, experiments: *targets}
  surrogates: {<<: *table, experiments: *surrogates}
  fields: {<<: *table, experiments: *fields}
  budgets:
    kind: budgets
    experiments: [budgets]
    caption: Coverage, and the error over the best allocation's, over all problems and at the worst.
  probabilities:
    kind: probabilities
    experiments: [held-out-probabilities, fitted-probabilities]
    caption: The real error of probability over rtol=0.1, its coverage, and its median work.

claims:
  - &claim
    {kind: calibration, experiments: *held-out, source: pyuq, quantity: ratio, relation: at most,
     published: 1, margin: 0.1, claim: The real RMSE is at most the one asked for}
  - {<<: *claim, quantity: coverage, relation: at least, published: 0.95, margin: 0.05,
     claim: The 95% bound covers}
  - {<<: *claim, quantity: converged, relation: at least, claim: Runs converge}
  - {<<: *claim, experiments: *with-order, claim: So it is where a declared order may be extrapolated}
  - {<<: *claim, experiments: *targets, claim: Other statistics and indices meet their tolerances too}
  - {<<: *claim, experiments: *targets, quantity: coverage, relation: at least, published: 0.95,
     margin: 0.05, claim: And their 95% bounds cover}
  - {<<: *claim, experiments: *fields, claim: Several statistics from one run meet theirs at every point}
  - {<<: *claim, experiments: *fields, quantity: coverage, relation: at least, published: 0.95,
     margin: 0.05, claim: And their 95% bounds cover at every point}
  - {<<: *claim, experiments: *surrogates, claim: With surrogates the tolerance holds too}
  - {<<: *claim, experiments: *surrogates, quantity: coverage, relation: at least, published: 0.95,
     margin: 0.05, claim: And the 95% bounds cover with surrogates}
  - &work
    <<: *claim
    experiments:
      [barrier, exit-time, hitting, lookback, digital, call, heston, nested, tau-leaping, elliptic,
       rare-event, rare-input, two-orders, oscillatory, product-peak, gaussian-peak, kink,
       discontinuous, mesh-ratio, erratic, few-levels, near-zero]
    methods: [mlmc]
    quantity: work
    published: 2
    margin: 1e-3
    claim: Heavy tails apart, the work is at most twice an oracle's in the geometric mean
  - {<<: *work, quantity: most-work, published: 10, claim: "And at most ten times on any problem"}
