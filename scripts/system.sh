# What the other scripts share. They source it from the root of the checkout.

lock=$PWD/requirements.lock

make_scratch() {
  scratch=$(mktemp -d)
  trap 'rm -rf "$scratch"' EXIT
}

# Shows a command's output only if it fails. It stays in $scratch/log.
quietly() {
  "$@" >"$scratch/log" 2>&1 || { grep -v PASSED "$scratch/log" | tail -n 200; exit 1; }
}

# The files that git knows or would add, as they are now.
copy_checkout() {
  mkdir "$1"
  git ls-files -z --cached --others --exclude-standard |
    tar --null --ignore-failed-read -cT - | tar -xC "$1"
}

# A wheel that pip built earlier would hide a dependency that no longer builds.
as_on_a_new_machine() {
  export PYENV_ROOT=${PYENV_ROOT:-$HOME/.pyenv} PIP_NO_CACHE_DIR=1
  HOME=$(mktemp -d -p "$scratch")
  unset XDG_CACHE_HOME XDG_CONFIG_HOME
}

install_locked() {
  pip install --quiet --constraint "$lock" --build-constraint "$lock" "$@"
}

# The rest installs system packages, where this user may.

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
  echo "pyuq needs gfortran 11 or later and a C compiler, and could not install them." >&2
  echo "Get them with $advice, or on a cluster with 'module load gcc'. Then run this again." >&2
  return 1
}
