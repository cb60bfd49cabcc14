# Each target installs what it lacks; see scripts/setup.sh and docs/development.md.
VENV ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/lowspan/venv
export PATH := $(VENV)/bin:$(PATH)
export VENV
export CCACHE_BASEDIR := $(CURDIR)
# Packages are installed without bytecode, so each test's process would otherwise compile torch anew.
unexport PYTHONDONTWRITEBYTECODE
JOBS ?= $(shell nproc)
SOURCES = $(shell git ls-files '*.c' '*.cpp' '*.cu' '*.h' '*.hpp')
# Python packages are installed while C++ compiles, and suites run side by side.
MAKEFLAGS += -j2

SETUPS = setup-demo setup-test setup-all setup-bench
SLOW = test-cpp-slow test-python-slow test-sanitizers test-threads test-neon test-clang \
	test-install test-wheel
.PHONY: demo test test-all wheel lint format bench module test-module build-cpp build-cpp-all \
	test-cpp test-python $(SLOW) $(SETUPS) debian-demo debian-test debian-all

demo: module
	lowspan demo

test: test-cpp test-python

test-all: test $(SLOW)

wheel: debian-demo
	scripts/wheel.sh

bench: setup-bench
	$(install_module)
	python bench/run.py $(BENCH)

lint: setup-all test-module
	clang-format --dry-run --Werror $(SOURCES)
	ruff format --check .
	ruff check .
	mypy
	scripts/tidy.sh

format: setup-all
	clang-format -i $(SOURCES)
	ruff format .

# Set-up. Each level builds on the one before it, so that two installers never run at once.

debian-test: debian-demo
debian-all: debian-test
debian-demo debian-test debian-all: debian-%:
	@scripts/setup.sh debian $*

setup-demo: debian-demo
setup-test: debian-test setup-demo
setup-all: debian-all setup-test
setup-bench: setup-all
$(SETUPS): setup-%:
	@scripts/setup.sh python $*

# Builds.

define install_module
	@echo "Building lowspan; the first build takes a few minutes."
	pip install --quiet --no-build-isolation --no-deps --editable . \
		-Cbuild-dir=build/python -Ccmake.define.CMAKE_EXPORT_COMPILE_COMMANDS=ON
endef

define build
	cmake --preset $(1) --log-level=WARNING
	cmake --build build/$(1) -j $(JOBS) $(2)
endef

module: setup-demo
	$(install_module)

# The C++ build leaves most of the module's objects in ccache.
test-module: setup-test build-cpp
	$(install_module)

build-cpp: debian-test
	$(call build,release,--target core_tests)

build-cpp-all: debian-all build-cpp test-cpp
	$(call build,release)

# Tests. Threads that spin would starve the suite that runs beside them.

QUIET_THREADS = OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1
CTEST = ctest -j $(JOBS) --no-tests=error --output-on-failure --test-dir
PYTEST = $(QUIET_THREADS) pytest -q -n $(JOBS) --dist worksteal

test-cpp: build-cpp
	$(CTEST) build/release -R '^core_tests$$'

test-python: test-module
	$(PYTEST) -m 'not slow'

test-cpp-slow: build-cpp-all
	$(CTEST) build/release -E '^core_tests$$'

# The C++ tests bring the CUDA simulator, and leave OpenCL's kernels compiled.
test-python-slow: setup-all test-python test-cpp-slow
	$(PYTEST) -m slow

# PoCL is hidden, since its own compiler leaks.
test-sanitizers: debian-all
	$(call build,asan)
	OCL_ICD_VENDORS=/nonexistent $(CTEST) build/asan

test-threads: debian-all
	scripts/test-threads.sh

test-neon test-clang: test-%: debian-all
	scripts/test-$*.sh

test-install: build-cpp-all
	scripts/test-install.sh

test-wheel: setup-all test-module
	scripts/test-wheel.sh
