entry_sources += files('uniform_coupling.f90', 'advection.f90', 'jin_xin.f90')
including_sources += files('burgers.f90', 'euler_gravity.f90', 'shallow_water.f90')
included += files('limiter.inc', 'scalar_law.inc')
entry_points += [
  'coarsen_uniforms',
  'solve_advection',
  'solve_burgers',
  'solve_euler_gravity',
  'solve_jin_xin',
  'solve_shallow_water',
]
