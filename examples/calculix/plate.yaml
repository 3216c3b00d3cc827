# A steel plate with a hole, under tension in two directions. docs/real-solvers.md runs it.
inputs:
  axial: {law: lognormal, mean: 60, std: 7}                        # MPa
  lateral: {law: normal, mean: 15, std: 5, min: 0}                 # MPa
  modulus: {law: normal, mean: 2.1e5, cov: 0.03}                   # MPa
correlations:
  - [axial, lateral, 0.4]
levels:
  - {mesh: coarse.inp, work: 1}
  - {mesh: medium.inp, work: 1.5}
  - {mesh: fine.inp, work: 4}
files: [plate]
run:
  - [ccx, -i, plate]
timeout: 60
outputs:
  peak: {file: plate.frd, field: STRESS, component: mises, take: max, unit: MPa}
  stretch: {file: plate.frd, field: DISP, component: x, take: max, unit: mm}
  stress: {file: plate.frd, field: STRESS, component: mises, unit: MPa}
