entry_sources += files('euler_2d.f90')
entry_points += ['solve_euler_2d']
support_sources += files('gas_samples.f90', 'gas_steps.f90', 'gas_sweep.f90')
including_support += files('gas_faces.f90', 'gas_rows.f90', 'gas_update.f90')
included += files('hllc.inc', 'hllc_waves.inc')

# The same modules again, in single precision.
parts = ['faces', 'rows', 'samples', 'steps', 'sweep', 'update']
foreach part : parts
  support_sources += custom_target(
    input: 'gas_' + part + '.f90',
    output: '@BASENAME@_single.f90',
    command: [py, files('in_single.py'), '@INPUT@', '@OUTPUT@', parts],
    depend_files: included,
  )
endforeach
