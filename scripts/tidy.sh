#!/usr/bin/env bash
# Runs clang-tidy on every C++ source that the release and Python builds compile.
set -euo pipefail
cd "$(dirname "$0")/.."
# Clang lacks GCC's omp.h, and must not see GCC's other headers.
mkdir -p build/tidy
printf 'enum omp_pause_resource_t { omp_pause_soft = 1 };
extern "C" int omp_get_max_threads(), omp_get_num_procs(), omp_in_parallel();
extern "C" void omp_set_num_threads(int);
' >build/tidy/omp.h
mpi=$(mpicc --showme:incdirs | cut -d' ' -f1)
units() {
  local pattern='s|^ *"file": "\(.*\)",\?$|\1|p'
  sed -n "$pattern" "$1/compile_commands.json" | sort -u | grep -E "$2" | sed "s|^|-p $1 |"
}
{
  units build/release '\.(cpp|cxx)$' | grep -v /generated/
  units build/python '/_core\.dir/'
  for file in examples/*.c examples/*.cpp; do
    echo "$file -- -Iinclude -isystem /usr/include/eigen3 -isystem $mpi -DOMPI_SKIP_MPICXX $([[ $file == *.c ]] || echo -std=c++20)"
  done
} | sed 's/ *$//' | xargs -L 1 -P "$(nproc)" clang-tidy --quiet --extra-arg=-isystem"$PWD/build/tidy" \
  --extra-arg=-Wno-unknown-warning-option --extra-arg=-Wno-ignored-optimization-argument 2>&1 |
  { grep -v 'warnings\? generated' || true; }
