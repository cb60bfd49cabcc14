#!/usr/bin/env bash
# Builds the wheel and uses it in a new environment, alone and beside torch and scikit-learn. Then
# installs the last commit from git. VENV names an environment that has those two and threadpoolctl.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${VENV:?must name an environment with torch and scikit-learn}/bin/python
PYTHON=$python scripts/wheel.sh

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
new=$scratch/venv
"$python" -m venv "$new"
"$new/bin/pip" install --quiet --no-compile --only-binary :all: dist/lowspan-*.whl
# Threads that spin would count as threads that work.
bare() { env -i PATH="$new/bin" OMP_NUM_THREADS=2 OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 "$@"; }
bare python tests/wheel/check.py bundled
bare lowspan demo

# This puts the other environment's packages behind the new one's, and saves installing torch again.
site='import sysconfig; print(sysconfig.get_path("purelib"))'
"$python" -c "$site" >"$(bare python -c "$site")/neighbours.pth"
bare python tests/wheel/check.py torch sklearn lowspan
bare python tests/wheel/check.py lowspan sklearn torch

TMPDIR=$scratch CCACHE_BASEDIR=$scratch "$new/bin/pip" install --quiet --no-compile --no-deps \
  --force-reinstall --config-settings build-dir=build/python "git+file://$PWD"
bare python tests/wheel/check.py
