#!/usr/bin/env bash
# Installs the C++ library, then builds and runs the examples as a separate project.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cmake --install build/release --prefix "$scratch/prefix" >/dev/null
cp -r examples "$scratch/examples"
cmake -S "$scratch/examples" -B "$scratch/build" -G Ninja --log-level=WARNING \
  -DCMAKE_PREFIX_PATH="$scratch/prefix"
cmake --build "$scratch/build"
ctest --test-dir "$scratch/build" --output-on-failure
