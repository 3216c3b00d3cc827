project(
  'pyuq', 'c', 'fortran',
  version: '0.3.0',
  meson_version: '>=1.3',
  default_options: ['buildtype=release'],
)

# The kernels use -march=x86-64-v3 and x86-64-v4, which came with GCC 11.
fortran = meson.get_compiler('fortran')
if fortran.get_id() != 'gcc' or fortran.version().version_compare('<11')
  error(
    'pyuq needs gfortran 11 or later, but @0@ is @1@ @2@.'.format(
      ' '.join(fortran.cmd_array()), fortran.get_id(), fortran.version(),
    ),
    'Install a newer one, or on a cluster load a GCC module, and select it with FC, as in',
    'FC=gfortran-13. A wheel from scripts/build-wheel needs no compiler.',
  )
endif
# Not a default option, which an old compiler would refuse before the check above.
add_project_arguments('-std=f2018', language: 'fortran')

py = import('python').find_installation(pure: false)

subdir('fkernels')

# Meson excludes a folder by its whole path, so each package's bytecode cache must be listed.
list_caches = 'import glob; print(*glob.glob("**/__pycache__", root_dir="pyuq", recursive=True))'
install_subdir(
  'pyuq',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: run_command(py, '-c', list_caches, check: true).stdout().split(),
)

# The wheel carries the workflow, for `pyuq reproduce`.
workflow = py.get_install_dir() / 'pyuq' / 'workflow'
install_data('Snakefile', install_dir: workflow, install_tag: 'python-runtime')
foreach folder : ['profiles', 'rules', 'slurm']
  install_subdir(folder, install_dir: workflow, install_tag: 'python-runtime')
endforeach

# It also carries the Fortran that pyuq.equations compiles at run time.
sources = py.get_install_dir() / 'pyuq' / 'kernels' / 'sources'
install_subdir('fkernels/equations', install_dir: sources, install_tag: 'python-runtime')
install_data(
  'fkernels/common/runtime.f90', install_dir: sources / 'common', install_tag: 'python-runtime',
)
