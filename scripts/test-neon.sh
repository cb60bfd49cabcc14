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
# Emulation is slow. The kernels are real, so the large shapes of the complex types add nothing here.
LOWSPAN_TEST_BACKEND=neon qemu-aarch64 -L /usr/aarch64-linux-gnu build/neon/neon_tests \
  --gtest_brief=1 --gtest_filter='-*/2.*Shapes*:*/3.*Shapes*:*/2.Takes*:*/3.Takes*'
