#!/usr/bin/env bash
# Runs the CUDA simulator's tests that have several threads under ThreadSanitizer.
set -euo pipefail
cd "$(dirname "$0")/.."
cmake --preset tsan --log-level=WARNING
if [[ ! -d build/tsan/simulated_cuda ]]; then
  echo "Skipped: the CUDA simulator needs the headers of the CUDA toolkit."
  exit
fi
cmake --build build/tsan --target schedule_tests
# ThreadSanitizer needs fixed addresses on recent kernels.
GTEST_FILTER='*Thread*:*Shards*' setarch -R ctest --test-dir build/tsan -R schedule_tests --output-on-failure
