#!/usr/bin/env bash
# Installs what one level of the Makefile needs beyond the level before it, unless that is there:
# Debian packages, or Python packages in a virtual environment that .venv points to.
# Usage: setup.sh debian|python demo|test|all|bench
set -euo pipefail
cd "$(dirname "$0")/.."

debian_packages() {
  case $1 in
    demo)
      echo g++ cmake ninja-build ccache ferret-datasets
      python3 -c 'import ensurepip, os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' \
        2>/dev/null || echo python3-venv python3-dev
      ;;
    test)
      echo libopenblas-dev libgtest-dev libbenchmark-dev dataset-fashion-mnist openmpi-bin
      ;;
    all)
      echo googletest libeigen3-dev libopenmpi-dev bible-kjv clang libomp-dev
      echo pocl-opencl-icd ocl-icd-opencl-dev libclblast-dev oclgrind
      [[ $(uname -m) == aarch64 ]] || echo g++-aarch64-linux-gnu qemu-user
      ;;
  esac
}

install_debian() {
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian or Ubuntu; assuming that the like of these is installed: $*"
    return
  fi
  local missing=() as_root=(env DEBIAN_FRONTEND=noninteractive)
  for package; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  echo "Installing Debian packages: ${missing[*]}"
  ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
  "${as_root[@]}" apt-get -qq update
  "${as_root[@]}" apt-get -qq install -y --no-install-recommends "${missing[@]}" >/dev/null
}

install_python() {
  if [[ ! -x $VENV/bin/pip ]]; then
    echo "Creating a Python environment in $VENV"
    python3 -m venv "$VENV"
  fi
  ln -sfn "$VENV" .venv
  local file=scripts/requirements-$1.txt
  cmp -s "$file" "$VENV/$1.installed" && return
  echo "Installing Python packages: $(grep -v '^#' "$file" | xargs)"
  "$VENV/bin/pip" install --quiet --no-compile -r "$file"
  cp "$file" "$VENV/$1.installed"
}

if [[ $1 == debian ]]; then
  read -r -d '' -a packages < <(debian_packages "$2") || true
  install_debian "${packages[@]}"
else
  install_python "$2"
fi
