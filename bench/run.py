"""Runs benchmarks: `python bench/run.py [NAME ...]`. Tables go to the terminal as Markdown."""

import argparse
import importlib

import harness

BENCHMARKS = ["stability", "core", "everyday", "compare", "vectors", "methods", "optimality"]
BENCHMARKS += [
    "paper",
    "scaling",
    "cores",
    "data",
    "streams",
    "pod",
    "interrupts",
    "hybrid",
    "sharded",
    "optimizer",
    "lora",
    "wheel",
]
WITH_CASES = ["cores", "everyday", "compare", "vectors", "methods", "data", "streams", "pod"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--only", metavar="TEXT", help="run the cases that have this in their name")
    arguments = parser.parse_args()
    names = arguments.names or BENCHMARKS
    for name in set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {name!r}")
    if arguments.only and not set(names) <= set(WITH_CASES):
        parser.error(f"--only needs benchmarks from among {', '.join(WITH_CASES)}")
    print(harness.describe_machine())
    missed = 0
    for name in names:
        module = importlib.import_module(name)
        print(f"\n## {name}: {module.__doc__}")
        missed += (module.main(arguments.only) if arguments.only else module.main()) or 0
    if missed:
        raise SystemExit(f"\nCases that miss their accuracy: {missed}")


if __name__ == "__main__":
    main()
