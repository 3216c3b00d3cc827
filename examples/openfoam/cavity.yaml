# A lid-driven cavity, 2 s after its lid starts to move. docs/real-solvers.md runs it.
inputs:
  speed: {law: normal, mean: 1, std: 0.1, min: 0.6, max: 1.4}   # m/s
  viscosity: {law: lognormal, mean: 0.02, cov: 0.2}             # m^2/s
levels:
  - {cells: 8, step: 0.05, work: 1}
  - {cells: 16, step: 0.025, work: 1.2}
  - {cells: 32, step: 0.0125, work: 2}
files: [cavity]
run:
  - [blockMesh]
  - [icoFoam]
  - [foamToVTK, -latestTime, -no-boundary, -ascii]
timeout: 120
outputs:
  backflow: {file: postProcessing/centre/0/U, column: probe_0_x, take: last, unit: m/s}
  history: {file: postProcessing/centre/0/U, column: probe_0_x, take: series, unit: m/s}
  stirring: {file: VTK/*/internal.vtu, field: U, component: magnitude, on: cells, take: mean, unit: m/s}
