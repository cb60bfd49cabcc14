#!/usr/bin/env bash
# Installs the C++ library with the manual's commands, then builds and runs the examples as a
# separate project.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
commands=$(sed -n '/^```sh/,/^```$/{/^```/!p}' docs/reference.md)
CCACHE_DIR=$(ccache --get-config cache_dir) HOME=$scratch bash -ec "$commands" >/dev/null
cp -r examples "$scratch/examples"
cmake -S "$scratch/examples" -B "$scratch/build" -G Ninja --log-level=WARNING \
  -DCMAKE_PREFIX_PATH="$scratch/.local"
cmake --build "$scratch/build"
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1
export OMPI_MCA_btl=self,vader OMPI_MCA_oob_tcp_if_include=lo
ctest --test-dir "$scratch/build" --output-on-failure
