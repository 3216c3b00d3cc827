title: Ayoul-Guilmard et al., Report on MLMC for Time Dependent Problems (ExaQUte D5.4), the flow
reach: {smoke: 1e9, laptop: 1e9, workstation: 4e10, paper: 1e13}

cases:
  shedding:
    label: Re = 150
    model: rectangle-flow
    speed: 1e8
    parameters:
      reynolds: 150
      final_time: {smoke: 6, laptop: 120, workstation: 160, paper: 300}
      burn_in: {smoke: 3, laptop: 80, paper: 140}
    screen:
      smoke: {max_level: 2, samples: 4}
      laptop: {samples: [16, 8, 4]}
      workstation: {samples: [64, 48, 24, 8]}
      paper: {max_level: 4, samples: 50}
    methods: {smoke: [], laptop: [], workstation: [cmlmc], paper: [mc, cmlmc]}
    tolerances:
      {smoke: [], laptop: [], workstation: [0.12, 6e-2, 3e-2, 1.5e-2], paper: [5e-2, 2e-2, 1e-2, 5e-3]}
    options: {smoke: {}, laptop: {}, workstation: {pilot: 8, max_level: 3}, paper: {pilot: 16}}

experiments:
  re-100:
    kind: flow-levels
    max_level: &finest {smoke: 1, laptop: 2, workstation: 3, paper: 4}
    parameters: &slow
      reynolds: 100
      # So near the onset of shedding, the lift takes until about time 1500 to settle.
      final_time: {smoke: 20, laptop: 300, workstation: 2000, paper: 2000}
      burn_in: {smoke: 10, laptop: 140, workstation: 1500, paper: 1500}
  re-90:
    {kind: flow-levels, max_level: 2, parameters: {<<: *slow, reynolds: 90},
     only: &large [workstation, paper]}
  re-150:
    kind: flow-levels
    max_level: *finest
    parameters:
      reynolds: 150
      # On the coarse grids, winds that differ by 1% stay in step until about time 70.
      <<: &window
        final_time: {smoke: 10, laptop: 160, workstation: 300, paper: 300}
        burn_in: {smoke: 5, laptop: 80, workstation: 140, paper: 140}
  re-130000:
    kind: flow-levels
    max_level: *finest
    parameters: &turbulent {reynolds: 1.3e5, <<: *window}
  winds:
    kind: flow-ensemble
    max_level: {smoke: 2, laptop: 2, workstation: 3, paper: 4}
    samples: {smoke: 4, laptop: 12, workstation: 50, paper: 50}
    parameters: *turbulent
  fidelities:
    kind: flow-fidelities
    max_level: {smoke: 1, laptop: 1, paper: 3}
    # The report plans for 50, and makes no run.
    samples: {smoke: 8, laptop: 16, workstation: 50, paper: 500}
    parameters: *turbulent
  burn-in:
    kind: flow-burn-in
    level: {smoke: 0, laptop: 1, paper: 3}
    samples: {smoke: 4, laptop: 16, workstation: 48, paper: 200}
    steps: [[0.4, 0.4], [1, 0.4], [1, 1]]  # in the ratio of the report's 0.02 and 0.05
    parameters:
      reynolds: 1.3e5
      randomness: initial
      final_time: {smoke: 100, laptop: 300, workstation: 900, paper: 900}
      burn_in: {smoke: 60, laptop: 80, workstation: 140, paper: 140}
  signals:
    kind: flow-signals
    level: {smoke: 1, laptop: 1, workstation: 2, paper: 4}
    samples: {smoke: 5, laptop: 12, workstation: 40, paper: 100}
    # The correlation under gusts is near the value that is claimed, so it needs more samples.
    gust_samples: {smoke: 5, laptop: 96, workstation: 400, paper: 400}
    windows: {smoke: [1, 2], laptop: &windows [1, 2, 4, 8, 16, 32], paper: *windows}
    parameters: {reynolds: 1.3e5, burn_in: {smoke: 2, laptop: 80, paper: 140}}

figures:
  wakes:
    kind: flow-wakes
    experiments: [re-100, re-150, re-130000]
    caption: >-
      The flow past a rectangle at the mean wind speed. It shows the vorticity on the finest grid, and the forces on every grid.
      Averages are taken over the shaded times. No grid resolves the flow at Re = 130,000.
  rates-150:
    kind: rates
    cases: [shedding]
    only: [laptop, paper]
    caption: The corrections of the time-averaged drag at Re = 150, under a random wind.
  cost-150:
    kind: cost
    panels: {Re = 150: [shedding]}
    only: *large
    caption: >-
      Continuation multilevel Monte Carlo for the drag at Re = 150, which the report plans. ε bounds
      the error at 95% confidence.
  figures-13-14:
    kind: flow-ensemble
    experiment: winds
    caption: >-
      The time-averaged drag at Re = 130,000, with the same winds on every level. (a) and (b) are
      the report's Figures 13 and 14, with 95% intervals.
  figure-15:
    kind: flow-burn-in
    experiment: burn-in
    caption: >-
      Burn-in at Re = 130,000, from random perturbations of the time-averaged flow. (b) and (c) are
      the report's Figures 15a and 15b.
  signals:
    kind: flow-signals
    experiment: signals
    caption: >-
      Two levels' drags at Re = 130,000, under the report's proposals to keep them together. The
      gusts are 10% of the wind. With one start, the finer level goes on from the coarser one's state.

tables:
  grid-convergence:
    kind: flow-convergence
    experiments:
      {smoke: &two [re-100, re-150], laptop: *two, workstation: &three [re-90, re-100, re-150],
       paper: *three}
    caption: >-
      The time-averaged drag at the mean wind speed, its change from the level before, and the
      rate at which that change falls in size. lift_rms is over the second half of the window.
  rates-150:
    kind: rates
    cases: [shedding]
    only: [laptop, paper]
    rates: [alpha, beta, gamma]
    caption: Rates at Re = 150, with 95% intervals.
  runs-150: {kind: runs, cases: [shedding], only: *large, caption: Every run at Re = 150.}
  tables-1-2:
    kind: flow-grids
    experiment: re-130000
    caption: The grids, and one sample's cost on each at Re = 130,000. Work is in cell updates.
  levels-130000:
    kind: flow-ensemble
    experiment: winds
    shows: levels
    caption: >-
      The level screening at Re = 130,000. mean and variance are those of the correction. wind_share
      is the part of the drag's variance that the wind explains. Chaos makes the rest.
  table-3:
    kind: flow-ensemble
    experiment: winds
    shows: pairs
    caption: >-
      How the levels' drags correlate at Re = 130,000, with 95% intervals. from_wind is what the
      shared wind alone would give.
  table-4:
    kind: flow-fidelities
    experiment: fidelities
    caption: >-
      One run of each method on the same budget, pilot included. variance_ratio is that of the two
      runs' squared errors, with our allowance for what few trusted solves may miss. predicted_ratio
      is from equation (56).
  table-5:
    kind: flow-steps
    experiment: burn-in
    caption: >-
      The mean drag and the half width of its 99% interval, for steps that are these parts of the
      longest stable one.

claims:
  - {kind: flow-levels, experiment: re-100, quantity: lift_rms, relation: at most,
     published: 0, margin: 0.001, source: Section 4.1,
     claim: "Re = 100: the flow is steady (root mean square of the lift)",
     note: The wake is just past the onset of shedding. The table grid-convergence has it steady at
       Re = 90. The interval reaches 0 while the oscillation is still falling.}
  - {kind: flow-levels, experiment: re-100, quantity: order, relation: at least, own: true,
     published: 1, source: Section 4.1, claim: "Re = 100: the drag converges (its order)",
     note: The report gives no rate.}
  - {kind: flow-levels, experiment: re-150, quantity: lift_rms, relation: at least, own: true,
     published: 0.01, margin: 0.001, source: Section 4.1,
     claim: "Re = 150: vortices are shed (root mean square of the lift)",
     note: The report gives no amplitude. The interval spans the two halves of the window.}
  - {kind: rate, case: shedding, rate: alpha, relation: at least, published: 1, own: true,
     source: Section 7, claim: "Re = 150: the bias decays (α)",
     note: &expected The report expects decay and gives no rate.}
  - {kind: rate, case: shedding, rate: beta, relation: at least, published: 1, own: true,
     source: Section 7, claim: "Re = 150: the variance decays (β)", note: *expected}
  - {kind: flow-ensemble, experiment: winds, quantity: alpha, relation: at most, published: 0,
     source: Figure 13, claim: "Re = 130,000: the bias does not decay (α)",
     note: &coarse Level 0 is periodic and not chaotic.}
  - {kind: flow-ensemble, experiment: winds, quantity: beta, relation: at most, published: 0,
     source: Figure 14, claim: "Re = 130,000: the variance does not decay (β)", note: *coarse}
  - {kind: flow-ensemble, experiment: winds, quantity: correlation, published: 0.487,
     margin: 0.165, source: Table 3, claim: "Re = 130,000: levels correlate (mean of all pairs)",
     note: &shared Levels share only the wind's 2% of the drag. The table levels-130000 shows how chaos
       swamps that on our finer grids.}
  - {kind: flow-ensemble, experiment: winds, quantity: reduction, published: 0.657, source: Table 4,
     claim: "Re = 130,000: variance of the best MFMC plan over that of MC", note: *shared}
  - {kind: flow-ensemble, experiment: winds, quantity: drag, published: 1.32, margin: 0.13,
     source: Table 5, claim: "Re = 130,000: the drag coefficient",
     note: The published force of 3.24 at a density of 1.225. The interval takes in the last
       correction. Neither our grids nor the report's resolve the flow.}
  - &signal {kind: measured, experiment: signals, quantity: gusts at 2, relation: at least,
     published: 0.5, margin: 0.05, own: true, source: Section 5.3,
     claim: "Gusts keep the levels' drags correlated, over a window of 2",
     note: The report expects some correlation and gives no figure.}
  - {<<: *signal, quantity: one start at 2,
     claim: "One start keeps the levels' drags correlated, over a window of 2"}
  - {kind: flow-shorter-burn-in, experiment: burn-in, burn_in: 40, published: 0, margin: 1,
     source: Figure 15a, claim: "A burn-in of 40 gives the same drag (change in %)"}
  - {kind: flow-best-burn-in, experiment: burn-in, relation: at most, published: 40, margin: 5,
     source: Figure 15b, claim: The burn-in of least variance is within 40,
     note: The interval is from resampling the runs.}
  - {kind: flow-step, experiment: burn-in, run: 1, published: -0.14, margin: 1, source: Table 5,
     claim: "A 2.5 times longer step in burn-in leaves the drag (change in %)"}
  - {kind: flow-step, experiment: burn-in, run: 2, published: 2.33, margin: 1, source: Table 5,
     claim: "A 2.5 times longer step throughout changes the drag (change in %)",
     note: Our steps are explicit and their Courant number is at most 0.58. The report's is 80.}
