#!/usr/bin/env bash
# Builds the source distribution, and from it a manylinux wheel that brings its own libgomp. Both
# replace the earlier ones in dist/. PYTHON names the interpreter that the wheel is for.
set -euo pipefail
cd "$(dirname "$0")/.."
if [[ ! -f /usr/share/doc/libgomp1/copyright ]]; then
  echo "The wheel needs libgomp's licence from the package libgomp1 of Debian or Ubuntu." >&2
  echo "On other systems, 'pip wheel .' builds a wheel that uses the system's libgomp." >&2
  exit 1
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"${PYTHON:-python3}" -m venv "$scratch/tools"
PATH=$scratch/tools/bin:$PATH
pip install --quiet --no-compile -r scripts/requirements-wheel.txt

# With paths relative to the unpacked sources, ccache finds the objects of the checkout's own build.
TMPDIR=$scratch CCACHE_BASEDIR=$scratch \
  python -m build --outdir "$scratch/plain" -Cbuild-dir=build/python -Cbuild.verbose=false
auditwheel repair --wheel-dir "$scratch/repaired" "$scratch"/plain/*.whl

wheel unpack --dest "$scratch/unpacked" "$scratch"/repaired/*.whl
tree=$(echo "$scratch"/unpacked/*)
bundled=$(ls "$tree/lowspan.libs")
if [[ $bundled != libgomp-* || $bundled == *$'\n'* ]]; then
  echo "The wheel has licences for libgomp alone, but holds: $bundled. Build it with CXX=g++." >&2
  exit 1
fi
licenses=$(echo "$tree"/*.dist-info)/licenses
site=$(python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
cp /usr/share/doc/libgomp1/copyright "$licenses/libgomp-copyright"
cp /usr/share/common-licenses/GPL-3 "$licenses/libgomp-GPL-3"
cp "$site"/nanobind-*.dist-info/licenses/LICENSE "$licenses/nanobind"
sed '/\*\//q' "$site/nanobind/ext/robin_map/include/tsl/robin_map.h" >"$licenses/robin-map"
cat >"$licenses/NOTICE" <<END
Besides lowspan (LICENSE), this wheel holds:

libgomp, GCC's OpenMP runtime, as lowspan.libs/$bundled
  Licence: GPL-3.0-or-later WITH GCC-exception-3.1 (libgomp-copyright, libgomp-GPL-3)
  Source: the source package $(dpkg-query -W -f '${source:Package} ${source:Version}' libgomp1) of $(. /etc/os-release && echo "$PRETTY_NAME, $HOME_URL")
  Only the library's name was changed.

nanobind and tsl::robin_map, compiled into lowspan._core
  Licences: BSD-3-Clause (nanobind) and MIT (robin-map)
END

mkdir -p dist
rm -f dist/lowspan-*
wheel pack --dest-dir dist "$tree"
mv "$scratch"/plain/*.tar.gz dist
ls -sh dist/lowspan-*
