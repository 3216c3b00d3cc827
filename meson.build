project(
  'pyuq', 'c', 'fortran',
  version: '0.2.0',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'fortran_std=f2018'],
)

py = import('python').find_installation(pure: false)

subdir('fkernels')

install_subdir(
  'pyuq',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: ['__pycache__'],
)

# The wheel carries the workflow, for `pyuq reproduce`.
workflow = py.get_install_dir() / 'pyuq' / 'workflow'
install_data('Snakefile', install_dir: workflow, install_tag: 'python-runtime')
foreach folder : ['profiles', 'rules', 'slurm']
  install_subdir(folder, install_dir: workflow, install_tag: 'python-runtime')
endforeach
