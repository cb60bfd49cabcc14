#!/usr/bin/env bash
# Runs the CPU's loops under ThreadSanitizer, and the CUDA simulator's threads where it can be built.
set -euo pipefail
cd "$(dirname "$0")/.."
cmake --preset tsan --log-level=WARNING

# Usage: run TEST FILTER. A filter that leaves no test is a failure.
run() {
  cmake --build build/tsan --target "$1"
  # ThreadSanitizer needs fixed addresses on recent kernels.
  GTEST_FILTER=$2 setarch -R ctest --test-dir build/tsan -R "^$1\$" --no-tests=error --output-on-failure
  grep -q '^\[  PASSED  \] [1-9]' build/tsan/Testing/Temporary/LastTest.log ||
    { echo "No test of $1 ran under ThreadSanitizer." >&2 && exit 1; }
}

# The loops are the same for all kernels, and for both precisions. ThreadSanitizer cannot follow a
# test's own OpenMP region, which is in the suite Manners.
export LOWSPAN_TEST_BACKEND=portable
run host_tests '*/1.*:*/2.*'
run team_tests 'Team.*:*/1.*:*/2.*'
if [[ -d build/tsan/simulated_cuda ]]; then
  run schedule_tests '*Thread*:*Shards*'
else
  echo "The CUDA simulator's threads are left out, since it needs the headers of the CUDA toolkit."
fi
