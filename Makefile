# Each target installs what it lacks; see scripts/setup.sh.
VENV ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/lowspan/venv
export PATH := $(VENV)/bin:$(PATH)
export VENV
export CCACHE_BASEDIR := $(CURDIR)
JOBS ?= $(shell nproc)
SOURCES = $(shell git ls-files '*.c' '*.cpp' '*.cu' '*.h' '*.hpp')

.PHONY: demo test lint format bench module test-module build-cpp test-cpp test-python \
	test-sanitizers test-threads test-neon test-install packages setup-demo setup-test setup-bench

demo: module
	lowspan demo

test: test-cpp test-python test-neon test-install

bench: setup-bench
	$(install_module)
	python bench/run.py $(BENCH)

packages:
	@scripts/setup.sh test --debian-only

setup-test: packages
setup-demo setup-test setup-bench: setup-%:
	@scripts/setup.sh $*

define install_module
	@echo "Building lowspan; the first build takes a few minutes."
	pip install --quiet --no-build-isolation --no-deps --editable . \
		-Cbuild-dir=build/python -Ccmake.define.CMAKE_EXPORT_COMPILE_COMMANDS=ON
endef

module: setup-demo
	$(install_module)

# The C++ build brings the CUDA simulator, and leaves most of the module's objects in ccache.
test-module: setup-test build-cpp
	$(install_module)

define build
	cmake --preset $(1) --log-level=WARNING
	cmake --build build/$(1) -j $(JOBS)
endef
CTEST = ctest -j $(JOBS) --output-on-failure --test-dir

build-cpp: packages
	$(call build,release)

test-cpp: build-cpp
	$(CTEST) build/release

# PoCL is hidden, since its own compiler leaks.
test-sanitizers: packages
	$(call build,asan)
	OCL_ICD_VENDORS=/nonexistent $(CTEST) build/asan

# The simulator's tests that have several threads, under ThreadSanitizer. It needs CUDA's headers.
test-threads: packages
	cmake --preset tsan --log-level=WARNING
	cmake --build build/tsan -j $(JOBS) --target schedule_tests
	GTEST_FILTER='*Thread*:*Shards*' setarch -R ctest --test-dir build/tsan -R schedule_tests --output-on-failure

# The oracle's small problems are far slower on several BLAS threads when the machine is busy.
# The C++ tests go first, and leave OpenCL's kernels compiled.
test-python: test-module test-cpp
	OPENBLAS_NUM_THREADS=1 pytest -q

test-neon: packages
	scripts/test-neon.sh

test-install: build-cpp
	scripts/test-install.sh

lint: test-module
	clang-format --dry-run --Werror $(SOURCES)
	ruff format --check .
	ruff check .
	mypy
	scripts/tidy.sh

format: setup-test
	clang-format -i $(SOURCES)
	ruff format .
