# Each target installs what it lacks; see scripts/setup.sh.
VENV ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/lowspan/venv
export PATH := $(VENV)/bin:$(PATH)
export VENV
export CCACHE_BASEDIR := $(CURDIR)
JOBS ?= $(shell nproc)
SOURCES = $(shell git ls-files '*.c' '*.cpp' '*.cu' '*.h' '*.hpp')

.PHONY: demo test lint format bench module test-cpp test-python test-sanitizers test-neon \
	test-install setup-demo setup-test setup-bench
.NOTPARALLEL:

demo: setup-demo module
	lowspan demo

test: test-cpp test-python test-neon test-install

bench: setup-bench module
	python bench/run.py $(BENCH)

setup-demo setup-test setup-bench: setup-%:
	@scripts/setup.sh $*

module: setup-demo
	@echo "Building lowspan; the first build takes a few minutes."
	pip install --quiet --no-build-isolation --no-deps --editable . \
		-Cbuild-dir=build/python -Ccmake.define.CMAKE_EXPORT_COMPILE_COMMANDS=ON

define build_and_test
	cmake --preset $(1) --log-level=WARNING
	cmake --build build/$(1) -j $(JOBS)
	ctest --test-dir build/$(1) -j $(JOBS) --output-on-failure
endef

test-cpp: setup-test
	$(call build_and_test,release)

test-sanitizers: setup-test
	$(call build_and_test,asan)
	cmake --preset tsan --log-level=WARNING
	if grep -q schedule_tests build/tsan/build.ninja; then \
		cmake --build build/tsan -j $(JOBS) --target schedule_tests && \
		setarch -R ctest --test-dir build/tsan -R schedule_tests --output-on-failure; fi

test-python: setup-test module
	pytest -q

test-neon: setup-test
	scripts/test-neon.sh

test-install: test-cpp
	scripts/test-install.sh

lint: setup-test module
	cmake --preset release --log-level=WARNING
	clang-format --dry-run --Werror $(SOURCES)
	ruff format --check .
	ruff check .
	mypy
	scripts/tidy.sh

format: setup-test
	clang-format -i $(SOURCES)
	ruff format .
