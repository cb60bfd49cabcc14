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

DEBIANS = debian-demo debian-test debian-all
SETUPS = setup-demo setup-test setup-all setup-bench
SLOW = test-cpp-slow test-python-slow test-sanitizers test-threads test-neon test-clang \
	test-install test-wheel
RUNS = demo wheel bench lint format test-cpp test-python $(SLOW)
BUILDS = build-cpp build-cpp-all build-asan
.PHONY: test test-all module test-module debian-packages python-packages installed \
	$(RUNS) $(BUILDS) $(DEBIANS) $(SETUPS)

demo:
	lowspan demo

test: test-cpp test-python

test-all: test $(SLOW)

wheel:
	scripts/wheel.sh

bench:
	python bench/run.py $(BENCH)

lint: build-cpp
	clang-format --dry-run --Werror $(SOURCES)
	ruff format --check .
	ruff check .
	mypy
	scripts/tidy.sh

format:
	clang-format -i $(SOURCES)
	ruff format .

# Set-up. What all the goals need is installed before any of them runs, one installer at a time:
# Debian's packages, then Python's, then the module. Only C++ builds go on beside the last two.

GOALS = $(or $(MAKECMDGOALS),demo)
# $(call need,TARGET,GOALS) is TARGET if one of GOALS was asked for.
need = $(if $(filter $(2),$(GOALS)),$(1))

QUICK_PYTHON = test test-python test-module
FULL_PYTHON = test-all test-python-slow test-wheel lint
PYTHON_NEEDS = $(filter $(SETUPS),$(GOALS)) \
	$(call need,setup-demo,demo module) \
	$(call need,setup-test,$(QUICK_PYTHON)) \
	$(call need,setup-all,$(FULL_PYTHON) format) \
	$(call need,setup-bench,bench)
DEBIAN_NEEDS = debian-demo $(filter $(DEBIANS),$(GOALS)) \
	$(subst bench,all,$(PYTHON_NEEDS:setup-%=debian-%)) \
	$(call need,debian-test,test-cpp build-cpp) \
	$(call need,debian-all,$(SLOW) build-cpp-all build-asan)

debian-packages: $(DEBIAN_NEEDS)
python-packages: debian-packages $(PYTHON_NEEDS)
installed: python-packages $(call need,module,demo module bench $(QUICK_PYTHON) $(FULL_PYTHON))
$(SETUPS) $(BUILDS): debian-packages
$(RUNS): installed

debian-test: debian-demo
debian-all: debian-test
$(DEBIANS): debian-%:
	@scripts/setup.sh debian $*

setup-test: setup-demo
setup-all: setup-test
setup-bench: setup-all
$(SETUPS): setup-%:
	@scripts/setup.sh python $*

# Builds.

define build
	cmake --preset $(1) --log-level=WARNING
	cmake --build build/$(1) -j $(JOBS) $(2)
endef

# The C++ build leaves most of the module's objects in ccache.
module: python-packages $(call need,build-cpp,$(QUICK_PYTHON) $(FULL_PYTHON))
	@echo "Building lowspan; the first build takes a few minutes."
	pip install --quiet --no-build-isolation --no-deps --editable . \
		-Cbuild-dir=build/python -Ccmake.define.CMAKE_EXPORT_COMPILE_COMMANDS=ON

test-module: module

build-cpp:
	$(call build,release,--target core_tests)

build-cpp-all: build-cpp test-cpp
	$(call build,release)

build-asan:
	$(call build,asan)

# Tests. Threads that spin would starve the suite that runs beside them.

QUIET_THREADS = OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1
CTEST = ctest -j $(JOBS) --no-tests=error --output-on-failure --test-dir
PYTEST = $(QUIET_THREADS) pytest -q -n $(JOBS) --dist worksteal

test-cpp: build-cpp
	$(CTEST) build/release -R '^core_tests$$'

test-python:
	$(PYTEST) -m 'not slow'

test-cpp-slow: build-cpp-all
	$(CTEST) build/release -E '^core_tests$$'

# The C++ tests bring the CUDA simulator, and leave OpenCL's kernels compiled.
test-python-slow: test-python test-cpp-slow
	$(PYTEST) -m slow

# PoCL is hidden, since its own compiler leaks.
test-sanitizers: build-asan
	OCL_ICD_VENDORS=/nonexistent $(CTEST) build/asan

test-threads:
	scripts/test-threads.sh

test-neon test-clang: test-%:
	scripts/test-$*.sh

test-install: build-cpp-all
	scripts/test-install.sh

# Both this and `wheel` replace what is in dist/.
test-wheel: $(call need,wheel,wheel)
	scripts/test-wheel.sh
