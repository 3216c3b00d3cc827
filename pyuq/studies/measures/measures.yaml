# A mapping with the keys smoke, laptop and paper gives one value for each preset.
title: Lye, Multilevel Monte-Carlo for Measure Valued Solutions (ETH SAM report 2016-51)

# Level l of the Euler problems has (16 × 2^l)² cells: 1024² on level 6. The laptop preset takes the
# one-stage scheme, which buys it three times the samples. The smoke preset leaves out shock–vortex.
experiments:
  burgers:
    kind: vanishing-spread
    max_level: {smoke: 3, laptop: 5, paper: 8}
    tolerance: {smoke: 2e-2, laptop: 1e-2, paper: 1e-3}

  shock-vortex-variances:
    kind: level-variances
    only: &full [laptop, paper]
    <<: &euler {model: euler-2d, speed: 7e7}
    parameters: &shock-vortex
      initial: shock_vortex
      scheme: &scheme {smoke: weno3, laptop: hancock, paper: weno3}
    samples:
      laptop: [256, 256, 192, 96, 32]
      paper: [1000, 1000, 1000, 1000, 1000, 500, 200]
  shock-vortex-reference:
    kind: reference
    only: *full
    <<: *euler
    parameters: *shock-vortex
    level: {laptop: 3, paper: 6}
    samples: {laptop: 192, paper: 1000}
    shown_level: {laptop: 4, paper: 6}
  shock-vortex-mc: &shock-vortex-errors
    kind: mean-errors
    only: *full
    <<: *euler
    parameters: *shock-vortex
    reference: shock-vortex-reference
    level: {laptop: 3, paper: 5}
    samples: {laptop: [2, 4, 16], paper: [2, 4, 8, 16, 32, 64, 128]}
    repeats: {laptop: 4, paper: 8}
  shock-vortex-mlmc:
    <<: *shock-vortex-errors
    variances: shock-vortex-variances
    samples: {laptop: [2, 4, 16], paper: [2, 4, 8, 16, 32, 64]}

  kelvin-helmholtz-variances: &variances
    kind: level-variances
    <<: *euler
    parameters: &kelvin-helmholtz {initial: kelvin_helmholtz, scheme: *scheme}
    samples:
      smoke: [16, 12, 4]
      laptop: [256, 192, 96, 32]
      paper: [1000, 1000, 1000, 1000, 1000, 500, 200]
  kelvin-helmholtz-reference:
    kind: reference
    <<: *euler
    parameters: *kelvin-helmholtz
    level: {smoke: 1, laptop: 2, paper: 7}
    samples: {smoke: 48, laptop: 384, paper: 2000}
    shown_level: {smoke: 2, laptop: 4, paper: 7}
  kelvin-helmholtz-mc: &errors
    kind: mean-errors
    <<: *euler
    parameters: *kelvin-helmholtz
    reference: kelvin-helmholtz-reference
    level: {smoke: 1, laptop: 2, paper: 6}
    samples: {smoke: [2, 4, 8], laptop: [2, 4, 16, 32], paper: [2, 4, 8, 16, 32, 64, 128]}
    repeats: {smoke: 2, laptop: 4, paper: 8}
  kelvin-helmholtz-mlmc: &multilevel
    <<: *errors
    variances: kelvin-helmholtz-variances
    samples: {smoke: [2, 4, 8], laptop: [2, 4, 16], paper: [2, 4, 8, 16, 32, 64]}

  relaxed-variances:
    <<: *variances
    parameters: &relaxed {<<: *kelvin-helmholtz, relaxation_time: 0.05}
  relaxed-mlmc: {<<: *multilevel, parameters: *relaxed, variances: relaxed-variances}

figures:
  figure-1:
    kind: vanishing-spread
    experiment: burgers
    shows: distance
    caption: >-
      Burgers: the Wasserstein distance to the shock's Dirac measure, as its spread ε vanishes with
      the cells' width h. The sample counts are Theorem 12's.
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
    caption: "Shock–vortex: the variance between levels, of the density and of its functionals."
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
    caption: "Kelvin–Helmholtz: the variance between levels, of the density and of its functionals."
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
  figure-9:
    kind: level-variances
    experiments: {plain: kelvin-helmholtz-variances, relaxed: relaxed-variances}
    caption: "Kelvin–Helmholtz: the variance between levels, with a relaxation time of 0.05."
  figure-10:
    kind: mean-errors
    experiments: {<<: *runs, relaxed MLMC: relaxed-mlmc}
    caption: "Kelvin–Helmholtz: with relaxation the error stops falling, at its bias."
  figure-11:
    kind: mean-fields
    experiments: {Relaxed MLMC: relaxed-mlmc}
    reference: kelvin-helmholtz-reference
    caption: "Kelvin–Helmholtz: the density at t = 2 from MLMC with relaxation, which is biased."

claims:
  - {kind: vanishing-spread, experiment: burgers, method: mc, quantity: distance, published: 1,
     source: Section 4.1, claim: "Burgers: order of MC's Wasserstein distance"}
  - {kind: vanishing-spread, experiment: burgers, method: mlmc, quantity: distance, published: 1,
     source: Section 4.1, claim: "Burgers: order of MLMC's Wasserstein distance"}
  - {kind: vanishing-spread, experiment: burgers, method: mc, quantity: work, published: 3,
     source: Section 4.1, claim: "Burgers: MC's cost grows as ε^-3",
     note: "The work follows from the prescribed counts. The paper's own equation (14) gives 4."}
  - {kind: vanishing-spread, experiment: burgers, method: mlmc, quantity: work, published: 1,
     source: Section 4.1, claim: "Burgers: MLMC's cost grows as ε^-1",
     note: "The work follows from the prescribed counts. Theorem 12 gives 2, logarithms aside."}

  - {kind: variance-decay, experiment: shock-vortex-variances, degree: 2, only: *full, published: 1,
     source: Figure 3, claim: "Shock–vortex: β of the Legendre functional of degree 2",
     note: The paper does not say which functional it shows.}
  - {kind: variance-decay, experiment: shock-vortex-variances, only: *full, published: 1,
     source: Figure 3, claim: "Shock–vortex: β of the density field",
     note: The decay begins only from 128² on.}
  - {kind: error-ratio, experiment: shock-vortex-mlmc, over: shock-vortex-mc, only: *full,
     relation: at most, published: 1, margin: 0.01,
     source: Figure 4, claim: "Shock–vortex: MLMC's error over MC's at the same work"}

  - {kind: variance-decay, experiment: kelvin-helmholtz-variances, published: 0,
     source: Figure 6, claim: "Kelvin–Helmholtz: β of the density field",
     note: 16² does not roll up. A fit that takes in that grid overstates the decay.}
  - {kind: variance-decay, experiment: kelvin-helmholtz-variances, degree: 2, published: 0,
     source: Section 4.2.2, claim: "Kelvin–Helmholtz: β of the Legendre functional of degree 2",
     note: &decays "Up to 256² the functional's variance decays, though the field's does not."}
  - {kind: variance-decay, experiment: kelvin-helmholtz-variances, degree: 3, published: 0,
     source: Section 4.2.2, claim: "Kelvin–Helmholtz: β of the Legendre functional of degree 3",
     note: *decays}
  - {kind: error-ratio, experiment: kelvin-helmholtz-mlmc, over: kelvin-helmholtz-mc,
     relation: at least, published: 1, margin: 0.1,
     source: Figure 7, claim: "Kelvin–Helmholtz: MLMC's error over MC's at the same work"}

  - {kind: variance-decay, experiment: relaxed-variances, degree: 2,
     relation: at least, published: 2,
     source: Section 4.2.3, claim: "Relaxation: β of the Legendre functional of degree 2",
     note: The paper's bound is 2s with s about 1.}
  - {kind: error-slope, experiment: relaxed-mlmc, published: 0,
     source: Figure 10, claim: "Relaxation: slope of the error against the samples",
     note: Sampling error alone would give −0.5.}
  - {kind: error-ratio, experiment: relaxed-mlmc, over: kelvin-helmholtz-mc,
     relation: at least, published: 1, margin: 0.01,
     source: Figure 10, claim: "Relaxation: MLMC's error over MC's at the same work"}
