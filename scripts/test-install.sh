#!/usr/bin/env bash
# Installs the C++ library with the manual's commands, then builds and runs the examples as a
# separate project: today's, and those of release 0.1.0 unchanged.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
commands=$(sed -n '/^```sh/,/^```$/{/^```/!p}' docs/reference.md)
CCACHE_DIR=$(ccache --get-config cache_dir) HOME=$scratch bash -ec "$commands" >/dev/null
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1
export OMPI_MCA_btl=self,vader OMPI_MCA_oob_tcp_if_include=lo

run_examples() {
  cmake -S "$1" -B "$1/build" -G Ninja --log-level=WARNING -DCMAKE_PREFIX_PATH="$scratch/.local"
  cmake --build "$1/build"
  ctest --test-dir "$1/build" --no-tests=error --output-on-failure
}

cp -r examples "$scratch/today"
run_examples "$scratch/today"

release=aaaafa1
if git cat-file -e "$release^{commit}" 2>/dev/null; then
  git archive --prefix=released/ "$release:examples" | tar -x -C "$scratch"
  run_examples "$scratch/released"
else
  echo "SKIPPED: the examples of 0.1.0, since commit $release is not here. Try 'git fetch --unshallow'." >&2
fi
