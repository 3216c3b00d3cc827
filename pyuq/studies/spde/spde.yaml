# A mapping with presets as its keys gives a value for each. Where workstation has none, it takes
# laptop's.
title: Carhuancho Mantripp, Multilevel Monte Carlo for Stochastic PDEs (Oxford, 2025)
reach: {smoke: 1e8, laptop: 1e9, workstation: 1e11, paper: 1e14}

cases:
  mode-nearest: &mode
    label: nearest
    model: stochastic-heat
    speed: 5e8
    parameters: {qoi: mode, coupling: nearest}
    screen: &screen
      smoke: {samples: [1e4, 1e4, 1e4, 4e3, 1e3]}
      laptop: {samples: [2e5, 2e5, 2e5, 5e4, 1e4, 2e3]}
      workstation: {samples: [1e6, 1e6, 1e6, 1e6, 6e5, 6e4, 4e3]}
      # The dissertation takes 10,000, which leaves the finest means within their noise.
      paper: {max_level: 6, samples: 1e6}
    # On one level, central and fourier have the law of nearest, so its MC runs stand for them.
    methods: [mc, mlmc]
    tolerances:
      smoke: [1e-2, 1e-3]
      laptop: [1e-2, 3e-3, 1e-3, 3e-4]
      # The work jumps with each new level. Two tolerances for each level average that out.
      workstation: [4e-3, 2e-3, 1e-3, 5e-4, 2.5e-4, 1.25e-4, 6.25e-5]
      paper: &published [0.1, 0.05, 0.02, 0.01, 5e-3, 1e-3, 3e-4, 1e-4, 3e-5]
  mode-central: &central
    <<: *mode
    label: central
    parameters: {qoi: mode, coupling: central}
    methods: [mlmc]
    tolerances:
      smoke: [1e-2, 1e-3]
      laptop: [1e-2, 1e-3, 3e-4]
      # The bias falls fourfold on each level, so each of these takes one level more.
      workstation: &by-level [1.6e-2, 4e-3, 1e-3, 2.5e-4, 6.25e-5]
      paper: *published
  mode-element:
    <<: *mode
    label: element
    parameters: {qoi: mode, coupling: element}
    tolerances:
      smoke: [1e-2, 1e-3]
      laptop: [4e-3, 1e-3, 2.5e-4, 6.25e-5]
      workstation: *by-level
      paper: *published
  mode-fourier: {<<: *central, label: fourier, parameters: {qoi: mode, coupling: fourier}}

  energy-nearest: &energy
    <<: *mode
    parameters: {qoi: energy, coupling: nearest}
    tolerances:
      smoke: [1e-2, 5e-3]
      laptop: [1e-2, 2e-3, 1e-3]
      workstation: [1.6e-2, 8e-3, 4e-3, 2e-3, 1e-3]
      paper: [0.1, 0.05, 0.02, 0.01, 5e-3, 1e-3, 5e-4, 2e-4]
  energy-central:
    {<<: *energy, label: central, parameters: {qoi: energy, coupling: central}, methods: [mlmc]}
  energy-element: {<<: *energy, label: element, parameters: {qoi: energy, coupling: element}}
  energy-fourier:
    {<<: *energy, label: fourier, parameters: {qoi: energy, coupling: fourier}, methods: [mlmc]}

  density-nearest: &density
    label: nearest
    model: dean-kawasaki
    speed: 5e8
    parameters: {coupling: nearest}
    screen:
      <<: *screen
      laptop: {samples: [2e5, 2e5, 2e5, 1.5e5, 4e4, 2e3]}  # α needs the mean of level 4.
    methods: [mc, mlmc]
    tolerances:
      smoke: [1e-2, 2e-3]
      laptop: [1e-2, 5e-3, 1e-3, 5e-4]
      workstation: *by-level
      paper: [0.05, 0.01, 5e-3, 1e-3, 3e-4, 1e-4, 3e-5]
  density-central:
    {<<: *density, label: central, parameters: {coupling: central}, methods: [mlmc]}
  density-fourier:
    {<<: *density, label: fourier, parameters: {coupling: fourier}, methods: [mlmc]}

experiments:
  threads:
    kind: speed-up
    model: stochastic-heat
    speed: 5e8
    parameters: {qoi: mode, coupling: nearest}
    tolerance: {smoke: 1e-3, laptop: 3e-4, workstation: 1e-4, paper: 5e-5}
  times:
    kind: level-times
    problems:
      mode-nearest: {model: stochastic-heat, parameters: {qoi: mode, coupling: nearest}}
      mode-central: {model: stochastic-heat, parameters: {qoi: mode, coupling: central}}
      mode-element: {model: stochastic-heat, parameters: {qoi: mode, coupling: element}}
      energy-nearest: {model: stochastic-heat, parameters: {qoi: energy, coupling: nearest}}
      energy-central: {model: stochastic-heat, parameters: {qoi: energy, coupling: central}}
      energy-element: {model: stochastic-heat, parameters: {qoi: energy, coupling: element}}
      density-nearest: {model: dean-kawasaki, parameters: {coupling: nearest}}
      density-central: {model: dean-kawasaki, parameters: {coupling: central}}
    levels: {smoke: [2, 3, 4], laptop: [2, 3, 4, 5], workstation: &fine [3, 4, 5, 6], paper: *fine}
    work: {smoke: 1e6, laptop: 1e7, workstation: 5e7, paper: 1e9}
  mode-nearest-mc:
    kind: cost-growth
    model: stochastic-heat
    speed: 5e8
    parameters: {qoi: mode, coupling: nearest}
    method: mc
    loosest: {smoke: 4e-3, laptop: 1e-3, paper: 1e-3}  # Above 1e-3, much of a run is its pilots.
    tightest: {smoke: 2e-3, laptop: 5e-4, workstation: 9e-5, paper: 3e-5}
    runs: {smoke: 3, laptop: 5, workstation: 33, paper: 33}
  exact: {kind: exact-levels}
  stop-mode-element: &stop
    kind: finest-level
    model: stochastic-heat
    speed: 5e8
    parameters: {qoi: mode, coupling: element}
    tolerance: 1e-3
    repeats: {smoke: 6, laptop: 41, paper: 201}
  stop-mode-nearest:
    <<: *stop
    parameters: {qoi: mode, coupling: nearest}
    repeats: &fewer {laptop: 15, workstation: 41, paper: 201}
    only: &full [laptop, paper]
  stop-energy-element:
    {<<: *stop, parameters: {qoi: energy, coupling: element}, repeats: *fewer, only: *full}
  stop-energy-nearest:
    <<: *stop
    parameters: {qoi: energy, coupling: nearest}
    repeats: {workstation: 9, paper: 41}
    only: &large [workstation, paper]

figures:
  figure-3.1:
    kind: validation
    cases: &modes [mode-nearest, mode-central, mode-element, mode-fourier]
    caption: >-
      The heat equation's squared first mode. (a) and (b): the corrections' mean and variance, with
      95% intervals. (c): multilevel estimates. (d): the telescoping sum, level by level.
  figure-3.2:
    kind: validation
    cases: &energies [energy-nearest, energy-central, energy-element, energy-fourier]
    caption: >-
      The heat equation's energy. With the nearest and central couplings, its corrections do not
      fall from level 2 to level 3, and then approach first order.
  figure-3.3:
    kind: validation
    cases: &densities [density-nearest, density-central, density-fourier]
    caption: >-
      The Dean–Kawasaki equation's squared fluctuation in the sin x mode. The Fourier coupling is
      ours. Its variance falls twice as fast as the others', down to a floor that the number of
      particles sets.
  figure-4.1:
    kind: cost
    panels: {"Heat, first mode": *modes, "Heat, energy": *energies, Dean–Kawasaki: *densities}
    caption: >-
      Cost × ε² of multilevel and plain Monte Carlo on the heat and Dean–Kawasaki equations. It is
      in cell updates and in core-seconds, pilots included. A level line is the best order there is. Hollow markers are predicted from the
      screening, for runs beyond this preset's reach. Plain Monte Carlo is the same for the nearest,
      central and Fourier couplings.
  speed-up:
    kind: speed-up
    experiment: threads
    caption: One adaptive multilevel run of the heat equation, on more and more threads.

tables:
  table-3.1:
    kind: rates
    cases: *modes
    caption: >-
      Rates for the heat equation's first mode, with 95% intervals. gamma counts cell updates, and
      gamma_seconds elapsed time.
  table-3.2: {kind: rates, cases: *energies, caption: Rates for the heat equation's energy.}
  table-3.3: {kind: rates, cases: *densities, caption: Rates for the Dean–Kawasaki equation.}
  level-times:
    kind: measured
    experiment: times
    shows: times
    caption: The processor time of one sample of each level's correction, and its rate of growth γ.
  exact-levels:
    kind: measured
    experiment: exact
    shows: levels
    caption: The heat scheme's own means and corrections, from its modes and with no sampling.
  runs-mode: {kind: runs, cases: *modes, caption: Every run for the first mode.}
  runs-energy: {kind: runs, cases: *energies, caption: Every run for the energy.}
  runs-density: {kind: runs, cases: *densities, caption: Every run for Dean–Kawasaki.}

claims:
  - {kind: rate, case: mode-nearest, rate: alpha, published: 2.0,
     source: Table 3.1, claim: "Heat mode, nearest: α"}
  - {kind: rate, case: mode-nearest, rate: beta, published: 2.07,
     source: Table 3.1, claim: "Heat mode, nearest: β"}
  - {kind: level-times, experiment: times, quantity: mode-nearest, published: 3.02,
     figure: figure-3.1, source: Table 3.1, claim: "Heat mode, nearest: γ"}
  - {kind: rate, case: mode-central, rate: alpha, published: 1.86,
     source: Table 3.1, claim: "Heat mode, central: α"}
  - {kind: rate, case: mode-central, rate: beta, published: 2.08,
     source: Table 3.1, claim: "Heat mode, central: β"}
  - {kind: level-times, experiment: times, quantity: mode-central, published: 3.02,
     figure: figure-3.1, source: Table 3.1, claim: "Heat mode, central: γ"}
  - {kind: rate, case: mode-element, rate: alpha, published: 1.96,
     source: Table 3.1, claim: "Heat mode, element: α"}
  - {kind: rate, case: mode-element, rate: beta, published: 4.0,
     source: Table 3.1, claim: "Heat mode, element: β"}
  - {kind: level-times, experiment: times, quantity: mode-element, published: 3.0,
     figure: figure-3.1, source: Table 3.1, claim: "Heat mode, element: γ"}
  - {kind: rate, case: energy-nearest, rate: alpha, published: 2.0,
     source: Table 3.2, claim: "Heat energy, nearest: α",
     note: &copied Table 3.2 repeats Table 3.1 digit for digit. The table exact-levels shows that the
       energy's α tends to 1.}
  - {kind: rate, case: energy-nearest, rate: beta, published: 2.07,
     source: Table 3.2, claim: "Heat energy, nearest: β"}
  - {kind: level-times, experiment: times, quantity: energy-nearest, published: 3.02,
     figure: figure-3.2, source: Table 3.2, claim: "Heat energy, nearest: γ"}
  - {kind: rate, case: energy-central, rate: alpha, published: 1.86,
     source: Table 3.2, claim: "Heat energy, central: α", note: *copied}
  - {kind: rate, case: energy-central, rate: beta, published: 2.08,
     source: Table 3.2, claim: "Heat energy, central: β"}
  - {kind: level-times, experiment: times, quantity: energy-central, published: 3.02,
     figure: figure-3.2, source: Table 3.2, claim: "Heat energy, central: γ"}
  - {kind: rate, case: energy-element, rate: alpha, published: 1.96,
     source: Table 3.2, claim: "Heat energy, element: α", note: *copied}
  - {kind: rate, case: energy-element, rate: beta, published: 4.0,
     source: Table 3.2, claim: "Heat energy, element: β",
     note: Table 3.2 repeats Table 3.1. The same samples give β = 4 for the first mode alone.}
  - {kind: level-times, experiment: times, quantity: energy-element, published: 3.0,
     figure: figure-3.2, source: Table 3.2, claim: "Heat energy, element: γ"}
  - {kind: rate, case: density-nearest, rate: alpha, published: 2.11,
     source: Table 3.3, claim: "Dean–Kawasaki, nearest: α"}
  - {kind: rate, case: density-nearest, rate: beta, published: 1.95,
     source: Table 3.3, claim: "Dean–Kawasaki, nearest: β"}
  - {kind: level-times, experiment: times, quantity: density-nearest, published: 3.0,
     figure: figure-3.3, source: Table 3.3, claim: "Dean–Kawasaki, nearest: γ"}
  - {kind: rate, case: density-central, rate: alpha, published: 1.95,
     source: Table 3.3, claim: "Dean–Kawasaki, central: α"}
  - {kind: rate, case: density-central, rate: beta, published: 1.95,
     source: Table 3.3, claim: "Dean–Kawasaki, central: β"}
  - {kind: level-times, experiment: times, quantity: density-central, published: 2.98,
     figure: figure-3.3, source: Table 3.3, claim: "Dean–Kawasaki, central: γ"}
  - {kind: mean, case: mode-element, published: 0.10, margin: 0.005,
     source: Section 3.2.4, claim: "Heat mode: the mean",
     note: The published value has 2 in place of √2 in the mode. The table exact-levels has 0.0502962.}
  - {kind: mean, case: energy-element, published: 0.0833333, margin: 0.005,
     source: Section 3.2.4, claim: "Heat energy: the mean is about 1/12"}
  - &level {kind: measured, experiment: stop-mode-element, quantity: levels, published: 3,
     margin: 0.5, figure: figure-3.1, source: Section 3.2.4,
     claim: "Heat mode, element: levels at ε = 0.001",
     note: The median of runs of the dissertation's Algorithm 1. In the table exact-levels the third
       level's correction is still over that algorithm's bound of 0.0007.}
  - {<<: *level, experiment: stop-mode-nearest, published: 5, only: *full,
     claim: "Heat mode, nearest: levels at ε = 0.001",
     note: The median of runs of the dissertation's Algorithm 1. Its own figure is from one run.}
  - {<<: *level, experiment: stop-energy-element, quantity: finest level, published: 6,
     figure: figure-3.2, only: *full, claim: "Heat energy, element: finest level at ε = 0.001",
     note: In the table exact-levels the correction is under Algorithm 1's bound from level 5 on.}
  - {<<: *level, experiment: stop-energy-nearest, quantity: finest level, published: 12,
     figure: figure-3.2, only: *large, claim: "Heat energy, nearest: finest level at ε = 0.001",
     note: In the table exact-levels the correction is under Algorithm 1's bound from level 6 on.}
  - {kind: measured, experiment: exact, quantity: energy nearest, published: 1, own: true,
     figure: figure-3.2, source: The scheme's modes, claim: "Heat energy, nearest: α in the limit"}
  - {kind: cost-exponent, case: mode-element, method: mlmc, published: 2, margin: 0.3,
     figure: figure-4.1, source: Section 2.1, claim: "Heat mode, element: MLMC costs ε^-2"}
  - {kind: cost-exponent, case: mode-nearest, method: mlmc, published: 2.5, margin: 0.3,
     runs: {smoke: 4, laptop: 4, workstation: 7, paper: 4},
     figure: figure-4.1, source: Section 2.1, claim: "Heat mode, nearest: MLMC costs ε^-2.5"}
  - {kind: measured, experiment: mode-nearest-mc, quantity: exponent, published: 3.5, margin: 0.3,
     figure: figure-4.1, source: Section 2.1, claim: "Heat mode: MC costs ε^-3.5"}
  - {kind: cost-exponent, case: density-nearest, method: mlmc, published: 2.5, margin: 0.3,
     figure: figure-4.1, source: Section 2.1, claim: "Dean–Kawasaki, nearest: MLMC costs ε^-2.5"}
