# Installs system packages where this user may. Sourced by the other scripts.

as_root() {
  if [ "$(id -u)" = 0 ]; then
    "$@"
  elif sudo -n true 2>/dev/null || { [ -t 0 ] && command -v sudo >/dev/null; }; then
    sudo "$@"
  else
    return 1
  fi
}

apt_install() {
  as_root apt-get update -qq &&
    as_root env DEBIAN_FRONTEND=noninteractive \
      apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

install_compilers() {
  local advice
  echo "Installing gfortran"
  if command -v apt-get >/dev/null; then
    advice="sudo apt-get install gfortran gcc libc6-dev"
    apt_install gfortran gcc libc6-dev && return
  elif command -v dnf >/dev/null; then
    advice="sudo dnf install gcc-gfortran gcc"
    as_root dnf install -y -q gcc-gfortran gcc && return
  elif command -v brew >/dev/null; then
    advice="brew install gcc"
    brew install gcc && return
  else
    advice="your system's package manager"
  fi
  echo "pyuq needs gfortran and a C compiler, and could not install them." >&2
  echo "Get them with $advice, or on a cluster with 'module load gcc'. Then run this again." >&2
  return 1
}
