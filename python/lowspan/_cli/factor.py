"""The commands that read a matrix, factor it and report."""

import json
import sys
import time
import warnings
from argparse import Namespace
from contextlib import ExitStack
from typing import Any

import lowspan
from lowspan._cli.plot import draw_errors, require_plottable
from lowspan._files.atomic import replacing, require_writable
from lowspan._files.read import read_matrix
from lowspan._files.write import write_result
from lowspan._options import Options
from lowspan._results import SCALAR_FIELDS

FACTORS = {"qb": ("Q", "B"), "svd": ("U", "s", "Vh")}


def _check_call(arguments: Namespace) -> None:
    if all(getattr(arguments, name) is None for name in ("rtol", "atol", "rank")):
        raise ValueError("give a tolerance (--rtol or --atol) or a --rank")
    outputs = [path for path in (arguments.output, arguments.plot) if path is not None]
    for path in outputs:
        require_writable(path)
    if len({path.resolve() for path in (arguments.file, *outputs)}) <= len(outputs):
        raise ValueError("the input and each output must be different files")
    if arguments.plot is not None:
        require_plottable(arguments.plot)


def _write_outputs(arguments: Namespace, result: lowspan.Report, arrays: dict[str, Any]) -> None:
    """No file is replaced until all are complete."""
    with ExitStack() as files:
        if arguments.output is not None:
            stream = files.enter_context(replacing(arguments.output))
            write_result(stream, arguments.output, result, arrays)
        if arguments.plot is not None:
            stream = files.enter_context(replacing(arguments.plot))
            draw_errors(stream, arguments.plot, result, arguments.file.name)


def _print_summary(summary: dict[str, Any]) -> None:
    at_most = "at most " if summary["error_is_bound"] else ""
    print(f"matrix  {summary['shape'][0]} x {summary['shape'][1]}, {summary['dtype']}")
    print(f"rank    {summary['rank']}")
    print(f"error   {at_most}{summary['error']:.6g} (relative {summary['rel_error']:.6g})")
    print(f"status  {summary['status']}")
    print(f"time    {summary['seconds']:.3g} s")


def run_factorization(arguments: Namespace) -> int:
    _check_call(arguments)
    a = read_matrix(arguments.file)
    options = {name: getattr(arguments, name, None) for name in Options.__annotations__}
    if options["progress"] is None:
        options["progress"] = sys.stderr.isatty()

    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = getattr(lowspan, arguments.command)(a, **options)
    seconds = time.perf_counter() - start
    for warning in caught:
        print(f"lowspan: {warning.message}", file=sys.stderr)

    names = FACTORS[arguments.command]
    arrays = {name: getattr(result, name) for name in (names if arguments.output else names[-1:])}
    _write_outputs(arguments, result, arrays)
    summary = {
        "shape": list(a.shape),
        "dtype": arrays[names[-1]].dtype.name,
        **{name: getattr(result, name) for name in SCALAR_FIELDS},
        "seconds": seconds,
    }
    if arguments.json:
        print(json.dumps(summary))
    else:
        _print_summary(summary)
    return 0 if result.converged else 1
