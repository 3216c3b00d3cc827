# A supply's LC filter as it is switched on, with the parts' tolerances. docs/real-solvers.md runs it.
inputs:
  inductance: {law: uniform, min: 8e-4, max: 1.2e-3}                     # H
  capacitance: {law: normal, mean: 1e-5, cov: 0.05, min: 8e-6, max: 1.2e-5}  # F
  load: {law: lognormal, mean: 20, std: 3}                               # ohm
levels:
  - {step: 2e-5, work: 1}
  - {step: 1e-5, work: 1.1}
  - {step: 5e-6, work: 1.3}
weak_order: 2
files: [filter.cir.template]
run:
  - [ngspice, -b, filter.cir]
timeout: 60
outputs:
  overshoot: {label: highest, unit: V}
  voltage: {file: voltage.txt, column: v(out), take: series, times: {from: 1e-4, to: 2e-3, count: 39}, unit: V}
