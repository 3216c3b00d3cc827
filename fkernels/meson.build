# The same sources become one extension module per instruction set.

# Each folder of equations adds to these lists.
entry_sources = files(
  'random/quantiles.f90', 'random/sobol.f90', 'random/variates.f90', 'stats/central_moments.f90',
  'stats/polynomials.f90', 'stats/sparse_fit.f90',
)
entry_points = [  # the routines of entry_sources and including_sources that Python calls
  'central_sums',
  'draw_normals',
  'draw_uniforms',
  'lent_routines',
  'look_up_quantiles',
  'polynomial_values',
  'pooled_sums',
  'select_terms',
  'sobol_directions',
  'sobol_points',
]
support_sources = files(
  'common/runtime.f90', 'random/lending.f90', 'random/nested_scrambling.f90', 'random/steering.f90',
)
including_sources = []  # entry sources with an `include` line
including_support = []  # support sources with one
included = []  # the files that those include

folders = ['parabolic', 'hyperbolic', 'euler2d', 'oscillators', 'flow']
if get_option('checked')
  folders += 'checked'
endif
include_paths = []
foreach folder : folders
  subdir(folder)
  include_paths += meson.current_source_dir() / folder
endforeach

# Meson does not see Fortran's `include`. A copy that depends on the included files makes it rebuild.
copy = [py, '-c', 'import shutil, sys; shutil.copy(*sys.argv[1:])']
foreach source : including_sources + including_support
  copied = custom_target(
    input: source,
    output: '@PLAINNAME@',
    command: [copy, '@INPUT@', '@OUTPUT@'],
    depend_files: included,
  )
  if source in including_sources
    entry_sources += copied
  else
    support_sources += copied
  endif
endforeach

# Hashes need integers that wrap. The flag slows other loops, so these files are built apart.
wrapping_sources = files('random/streams.f90')
# Their loops are long chains of dependent operations. Interleaving those pays with 32 registers.
wrapping_flags = {'avx512': ['-fschedule-insns', '-fsched-pressure']}

variants = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  variants += {
    'avx2': ['-march=x86-64-v3'],
    'avx512': ['-march=x86-64-v4', '-mprefer-vector-width=512'],
  }
endif

# No -ffast-math: it reorders sums, and switches the whole process to flush-to-zero.
common_flags = ['-fno-math-errno', '-fno-trapping-math', '-fno-semantic-interposition']
link_flags = []

if get_option('checked')
  variants = {'baseline': []}
  common_flags = checked_flags
  link_flags = checked_link_flags
endif

includes = run_command(
  py, '-c', 'import numpy, numpy.f2py as f; print(numpy.get_include()); print(f.get_include())',
  check: true,
).stdout().strip().split('\n')
# As flags, since meson refuses include paths into a virtual environment inside the checkout.
numpy = declare_dependency(compile_args: ['-I' + includes[0], '-I' + includes[1]])
openmp = dependency('openmp', language: 'fortran')
fortran_object = configure_file(
  output: 'fortranobject.c',
  command: [copy, includes[1] / 'fortranobject.c', '@OUTPUT@'],
)

py.extension_module('_processor', 'processor.c', subdir: 'pyuq/kernels', install: true)

foreach variant, flags : variants
  name = '_' + variant
  wrappers = custom_target(
    name + '_wrappers',
    input: entry_sources,
    output: [name + 'module.c', name + '-f2pywrappers2.f90'],
    command: [
      py, '-m', 'numpy.f2py', '--quiet', '--lower', '-m', name,
      '--f2cmap', files('f2cmap'), '--build-dir', '@OUTDIR@',
      '--include-paths', ':'.join(include_paths),
      '@INPUT@', 'only:', entry_points, ':',
    ],
  )
  wrapping = static_library(
    name + '_wrapping',
    wrapping_sources,
    fortran_args: common_flags + flags + ['-fwrapv'] + wrapping_flags.get(variant, []),
    dependencies: openmp,
    pic: true,
  )
  py.extension_module(
    name,
    [entry_sources, support_sources, wrappers, fortran_object],
    fortran_args: common_flags + flags,
    dependencies: [numpy, openmp],
    include_directories: folders,
    link_args: link_flags,
    link_with: wrapping,
    link_language: 'fortran',
    subdir: 'pyuq/kernels',
    install: true,
  )
endforeach
