title: Lye, Multilevel Monte-Carlo for Measure Valued Solutions (ETH SAM report 2016-51)

# Level l of the Euler problems has (16 × 2^l)² cells: 1024² on level 6. Single precision doubles the
# samples, and laptop's one-stage scheme trebles them. The smoke preset leaves out shock–vortex.
experiments:
  burgers:
    kind: vanishing-spread
    max_level: {smoke: 3, laptop: 5, workstation: 7, paper: 8}
    tolerance: {smoke: 2e-2, laptop: 1e-2, workstation: 3e-3, paper: 1e-3}

  shock-vortex-variances:
    kind: level-variances
    only: &full [laptop, paper]
    <<: &euler {model: euler-2d, speed: 1.1e8}
    parameters: &shock-vortex
      initial: shock_vortex
      scheme: &scheme {smoke: weno3, laptop: hancock, workstation: weno3, paper: weno3}
      precision: single
    samples:
      laptop: [256, 256, 192, 96, 32]
      workstation: [256, 256, 256, 128, 64, 24, 6]
      paper: [1000, 1000, 1000, 1000, 1000, 500, 200]
  shock-vortex-reference:
    kind: reference
    only: *full
    <<: *euler
    parameters: *shock-vortex
    level: {laptop: 3, workstation: 4, paper: 6}
    samples: {laptop: 192, workstation: 320, paper: 1000}
    shown_level: {laptop: 4, workstation: 5, paper: 6}
  shock-vortex-mc: &shock-vortex-errors
    kind: mean-errors
    only: *full
    <<: *euler
    parameters: *shock-vortex
    reference: shock-vortex-reference
    level: {laptop: 3, workstation: 4, paper: 5}
    samples: {laptop: [2, 4, 16], workstation: [2, 4, 16, 32], paper: [2, 4, 8, 16, 32, 64, 128]}
    repeats: {laptop: 4, workstation: 6, paper: 8}
  shock-vortex-mlmc:
    <<: *shock-vortex-errors
    variances: shock-vortex-variances
    samples: {laptop: [2, 4, 16], workstation: &four [2, 4, 8, 16], paper: [2, 4, 8, 16, 32, 64]}

  kelvin-helmholtz-variances: &variances
    kind: level-variances
    <<: *euler
    parameters: &kelvin-helmholtz {initial: kelvin_helmholtz, scheme: *scheme, precision: single}
    samples:
      smoke: [16, 12, 4]
      laptop: [256, 192, 96, 32]
      workstation: [400, 400, 400, 256, 128, 32]
      paper: [1000, 1000, 1000, 1000, 1000, 500, 200]
  kelvin-helmholtz-reference:
    kind: reference
    <<: *euler
    parameters: *kelvin-helmholtz
    level: {smoke: 1, laptop: 2, workstation: 3, paper: 7}
    samples: {smoke: 48, laptop: 384, workstation: 480, paper: 2000}
    shown_level: {smoke: 2, laptop: 4, workstation: 5, paper: 7}
  kelvin-helmholtz-mc: &errors
    kind: mean-errors
    <<: *euler
    parameters: *kelvin-helmholtz
    reference: kelvin-helmholtz-reference
    level: {smoke: 1, laptop: 2, workstation: 3, paper: 6}
    samples: {smoke: [2, 4, 8], laptop: [2, 4, 16, 32], paper: [2, 4, 8, 16, 32, 64, 128]}
    repeats: {smoke: 2, laptop: 8, workstation: 6, paper: 8}
  kelvin-helmholtz-mlmc: &multilevel
    <<: *errors
    variances: kelvin-helmholtz-variances
    samples:
      {smoke: [2, 4, 8], laptop: [2, 4, 16], workstation: *four, paper: [2, 4, 8, 16, 32, 64]}
  kelvin-helmholtz-times: &snapshots
    kind: snapshots
    speed: 1.1e8
    parameters:
      {<<: *kelvin-helmholtz, cells: {smoke: 4, laptop: 16, paper: 16}}
    times: [0.025, 0.05, 0.1, 0.2, 0.5, 1, 2]
    max_level: {smoke: 3, laptop: 3, workstation: 4, paper: 6}
    samples: {smoke: 4, laptop: 8, workstation: 24, paper: 200}
  kelvin-helmholtz-early: &early
    <<: *snapshots
    times: [0.001, 0.01, 0.05]
    max_level: {smoke: 3, laptop: 5, workstation: 6, paper: 7}
    samples: {smoke: 4, laptop: 8, paper: 200}
  contacts-early: {<<: *early, shear: false, only: *full}

  relaxed-variances:
    <<: *variances
    parameters: &relaxed {<<: *kelvin-helmholtz, relaxation_time: 0.05}
    samples:
      smoke: [16, 12, 4]
      laptop: [256, 192, 96, 32]
      workstation: [200, 200, 200, 100, 48]
      paper: [1000, 1000, 1000, 1000, 1000, 500, 200]
  relaxed-mlmc:
    <<: *multilevel
    parameters: *relaxed
    variances: relaxed-variances
    repeats: {smoke: 2, laptop: 4, workstation: 6, paper: 8}

figures:
  figure-1:
    kind: vanishing-spread
    experiment: burgers
    shows: distance
    caption: >-
      Burgers: the Wasserstein distance to the shock's Dirac measure, as its spread ε vanishes with
      the cells' width h. The counts are Theorem 12's, from measured variances. The grid sets this
      distance and not the samples, so no claim rests on it.
  figure-2:
    kind: vanishing-spread
    only: *full
    experiment: burgers
    shows: fields
    caption: "Burgers with ε = 0.1: MLMC's mean and variance, and the exact ones."
  figure-3:
    kind: level-variances
    only: *full
    experiments: {shock–vortex: shock-vortex-variances}
    caption: >-
      Shock–vortex: the variance between levels, of the density and of its functionals. The density's
      falls only on the finer grids. The functionals are ours, and fall faster.
  figure-4:
    kind: mean-errors
    only: *full
    experiments: &shock-vortex-runs {MC: shock-vortex-mc, MLMC: shock-vortex-mlmc}
    caption: "Shock–vortex: the error in the mean density, with 95% intervals."
  figure-5:
    kind: mean-fields
    only: *full
    experiments: *shock-vortex-runs
    reference: shock-vortex-reference
    caption: "Shock–vortex: the density at t = 0.35. MLMC's samples are those of its finest level."
  figure-6:
    kind: level-variances
    only: *full
    experiments: {Kelvin–Helmholtz: kelvin-helmholtz-variances}
    caption: >-
      Kelvin–Helmholtz: the variance between levels, of the density and of its functionals. The last
      panel takes the functional on each cell of level 0, so that distant vortices cannot cancel.
  figure-7:
    kind: mean-errors
    only: *full
    experiments: &runs {MC: kelvin-helmholtz-mc, MLMC: kelvin-helmholtz-mlmc}
    caption: "Kelvin–Helmholtz: the error in the mean density, with 95% intervals."
  figure-8:
    kind: mean-fields
    only: *full
    experiments: *runs
    reference: kelvin-helmholtz-reference
    caption: >-
      Kelvin–Helmholtz: the density at t = 2. Each finer grid rolls a sample up into new vortices,
      so the variance between levels stays.
  equation-28:
    kind: snapshots
    experiment: kelvin-helmholtz-times
    caption: >-
      Kelvin–Helmholtz: how one sample's levels part as time goes on. (a) is the report's equation
      (28). (b) is a functional in space and time, with ψ = (1 + sin 2πx)(1 + sin 2πy).
  figure-9:
    kind: level-variances
    experiments: {MLMC: kelvin-helmholtz-variances, relaxed MLMC: relaxed-variances}
    caption: "Kelvin–Helmholtz: the variance between levels, without and with a relaxation time of 0.05."
  figure-10:
    kind: mean-errors
    experiments: {<<: *runs, relaxed MLMC: relaxed-mlmc}
    caption: "Kelvin–Helmholtz: with relaxation the error stops falling, at its bias."
  figure-11:
    kind: mean-fields
    experiments: {Relaxed MLMC: relaxed-mlmc}
    reference: kelvin-helmholtz-reference
    caption: "Kelvin–Helmholtz: the density at t = 2 from MLMC with relaxation, which is biased."

tables:
  early-orders:
    kind: snapshots
    only: *full
    experiments: {Kelvin–Helmholtz: kelvin-helmholtz-early, the same with no shear: contacts-early}
    caption: >-
      The order of a sample's convergence in equation (28), by time and by the cells along a side.
      With no shear the interfaces are only carried along, and smeared.

claims:
  - &cost {kind: vanishing-spread, experiment: burgers, method: mc, published: 3, figure: figure-1,
     source: Section 4.1, claim: "Burgers: MC's cost grows as ε^-3"}
  - {<<: *cost, method: mlmc, published: 1, claim: "Burgers: MLMC's cost grows as ε^-1",
     note: With ε = h no method can cost less than one solve. The next claim measures that.}
  - {<<: *cost, method: mlmc, quantity: one_solve, published: 2, own: true, source: Equation (13),
     claim: "Burgers: one solve's cost grows as ε^-2"}

  - {kind: variance-decay, experiment: shock-vortex-variances, only: *full, published: 1,
     source: Figure 3, claim: "Shock–vortex: β of the density field",
     note: The report does not say which output it shows.}
  - {kind: error-ratio, experiment: shock-vortex-mlmc, over: shock-vortex-mc, only: *full,
     relation: at most, published: 1, margin: 0.01,
     source: Figure 4, claim: "Shock–vortex: MLMC's error over MC's at the same work"}

  - {kind: variance-decay, experiment: kelvin-helmholtz-variances, published: 0,
     source: Figure 6, claim: "Kelvin–Helmholtz: β of the density field"}
  - {kind: variance-decay, experiment: kelvin-helmholtz-variances, degree: 2, published: 0,
     source: Section 4.2.2, claim: "Kelvin–Helmholtz: β of the Legendre functional of degree 2",
     note: &decays The average over the whole square makes most of this decay. Figure 6 has far less
       of it cell by cell and none in the field. The report does not name its ψ.}
  - {kind: variance-decay, experiment: kelvin-helmholtz-variances, degree: 3, published: 0,
     source: Section 4.2.2, claim: "Kelvin–Helmholtz: β of the Legendre functional of degree 3",
     note: *decays}
  - {kind: error-ratio, experiment: kelvin-helmholtz-mlmc, over: kelvin-helmholtz-mc,
     relation: at least, published: 1, margin: 0.1,
     source: Figure 7, claim: "Kelvin–Helmholtz: MLMC's error over MC's at the same work"}

  - {kind: measured, experiment: kelvin-helmholtz-early, quantity: order at 0.05, published: 1,
     figure: equation-28, source: Equation (28), claim: "Kelvin–Helmholtz: a sample's order of convergence at t = 0.05",
     note: The table early-orders shows why. The order starts near 1. The scheme's smearing of the
       interfaces lowers it and the shear lowers it again.}
  - {kind: variance-decay, experiment: relaxed-variances, degree: 2,
     relation: at least, published: 2,
     source: Section 4.2.3, claim: "Relaxation: β of the Legendre functional of degree 2",
     note: The report's bound is 2s with s about 1. The table early-orders shows why s is about 0.6 on
       these grids.}
  - {kind: error-slope, experiment: relaxed-mlmc, published: 0,
     source: Figure 10, claim: "Relaxation: slope of the error against the samples",
     note: Sampling error alone would give −0.5.}
  - {kind: error-ratio, experiment: relaxed-mlmc, over: kelvin-helmholtz-mc,
     relation: at least, published: 1, margin: 0.01,
     source: Figure 10, claim: "Relaxation: MLMC's error over MC's at the same work"}
