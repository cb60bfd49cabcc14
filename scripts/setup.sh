#!/usr/bin/env bash
# Installs what `make demo`, `make test` or `make bench` needs and lacks: Debian packages, and
# Python packages in a virtual environment outside the checkout, which .venv points to.
# Usage: setup.sh demo|test|bench [--debian-only]
set -euo pipefail
cd "$(dirname "$0")/.."

debian=(g++ cmake ninja-build ccache ferret-datasets)
requirements=(demo)
if [[ $1 != demo ]]; then
  debian+=(libopenblas-dev libgtest-dev googletest libbenchmark-dev libeigen3-dev dataset-fashion-mnist)
  debian+=(pocl-opencl-icd ocl-icd-opencl-dev libclblast-dev oclgrind)
  debian+=(libopenmpi-dev openmpi-bin bible-kjv)
  [[ $(uname -m) == aarch64 ]] || debian+=(g++-aarch64-linux-gnu qemu-user)
  requirements+=(test)
fi
[[ $1 != bench ]] || requirements+=(bench)
python3 -c 'import ensurepip, os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' \
  2>/dev/null || debian+=(python3-venv python3-dev)

if command -v dpkg-query >/dev/null; then
  missing=()
  for package in "${debian[@]}"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  if ((${#missing[@]})); then
    echo "Installing Debian packages: ${missing[*]}"
    as_root=(env DEBIAN_FRONTEND=noninteractive)
    ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
    "${as_root[@]}" apt-get -qq update
    "${as_root[@]}" apt-get -qq install -y --no-install-recommends "${missing[@]}" >/dev/null
  fi
else
  echo "This is not Debian or Ubuntu; assuming that the like of these is installed: ${debian[*]}"
fi

[[ ${2-} != --debian-only ]] || exit 0

if [[ ! -x $VENV/bin/pip ]]; then
  echo "Creating a Python environment in $VENV"
  python3 -m venv "$VENV"
fi
ln -sfn "$VENV" .venv
for name in "${requirements[@]}"; do
  file=scripts/requirements-$name.txt
  if ! cmp -s "$file" "$VENV/$name.installed"; then
    echo "Installing Python packages: $(grep -v '^#' "$file" | xargs)"
    "$VENV/bin/pip" install --quiet --no-compile -r "$file"
    cp "$file" "$VENV/$name.installed"
  fi
done
