"""Runs benchmarks: `python bench/run.py [NAME ...]`. Tables go to the terminal as Markdown."""

import argparse
import importlib

import harness

BENCHMARKS = ["stability", "core", "compare", "optimality", "paper", "scaling"]
BENCHMARKS += ["data", "hybrid", "sharded", "optimizer"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or BENCHMARKS
    for name in set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {name!r}")
    print(harness.describe_machine())
    for name in names:
        module = importlib.import_module(name)
        print(f"\n## {name}: {module.__doc__}")
        module.main()


if __name__ == "__main__":
    main()
