#!/usr/bin/env bash
# Runs the CPU back end's tests on the NEON kernels, under emulation.
set -euo pipefail
cd "$(dirname "$0")/.."
if [[ $(uname -m) == aarch64 ]]; then
  echo "The C++ tests have run the NEON kernels on this processor."
  exit
fi
cmake -S tests/neon -B build/neon -G Ninja --log-level=WARNING -DCMAKE_SYSTEM_NAME=Linux \
  -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
  -DCMAKE_CXX_COMPILER_LAUNCHER=ccache
cmake --build build/neon
qemu-aarch64 -L /usr/aarch64-linux-gnu build/neon/neon_tests --gtest_brief=1
