title: Error bars against exact answers
on_request: true

experiments:
  heat-mode: &noise
    kind: calibration
    model: stochastic-heat
    methods: [mc, mlmc, cmlmc, estimate]
    tolerances: [3e-3, 1.2e-3]
    seeds: {smoke: 4, laptop: 200, paper: 200}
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
    methods: [mc, qmc, mlmc, mlqmc, cmlmc, estimate]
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
  digital-option:
    <<: *inputs
    model: pyuq.studies.calibration.problems:digital_option
    tolerances: [1e-2, 5e-3]
  sign-change: {<<: *inputs, model: "pyuq.studies.calibration.problems:sign_change", tolerances: [2e-3, 7e-4]}
  rare-event: {<<: *inputs, model: "pyuq.studies.calibration.problems:rare_event", tolerances: [4e-4, 2e-4]}
  offset-1e9: {<<: *inputs, model: "pyuq.studies.calibration.problems:offset_decay", tolerances: [4e-3, 1.5e-3]}
  lognormal:
    <<: *inputs
    model: pyuq.studies.calibration.problems:lognormal
    methods: [mc, qmc, estimate]
    tolerances: [3e-2, 1e-2]

figures:
  calibration:
    kind: calibration
    experiments: &all
      [heat-mode, heat-energy, dean-kawasaki, white-advection, jin-xin-semi, jin-xin-full,
       advection, shock-location, uniform-height, normal-height, five-shocks, sine,
       digital-option, sign-change, rare-event, offset-1e9, lognormal]
    caption: >
      The real error of converged runs over the one asked for, with 95% intervals, and how often it
      lies within the stated bound. Each method has a point for each of two tolerances.

tables:
  calibration: {kind: calibration, experiments: *all, caption: Every point of the figure.}

claims:
  - {kind: calibration, experiments: *all, relation: at most, published: 1, margin: 0.1,
     source: pyuq, claim: The real RMSE is at most the one asked for}
  - {kind: calibration, experiments: *all, relation: at least, published: 0.5, margin: 0.1,
     source: pyuq, claim: No run is needlessly accurate}
