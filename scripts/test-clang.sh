#!/usr/bin/env bash
# Builds the C++ library with Clang and libomp, and runs the core tests. CLANG names the compiler.
set -euo pipefail
cd "$(dirname "$0")/.."
# The tests are small, so optimizing the library would take longer than it saves.
cmake -B build/clang -G Ninja --log-level=WARNING -DCMAKE_CXX_COMPILER="${CLANG:-clang++}" \
  -DCMAKE_BUILD_TYPE=None -DLOWSPAN_TESTS=ON
cmake --build build/clang --target lowspan core_tests
ctest --test-dir build/clang -R '^core_tests$' --no-tests=error --output-on-failure
