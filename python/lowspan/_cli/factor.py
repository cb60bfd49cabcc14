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
from lowspan._cli.team import Team
from lowspan._files.atomic import replacing, require_writable
from lowspan._files.read import open_matrix
from lowspan._files.request import Request
from lowspan._files.write import write_result
from lowspan._options import Options
from lowspan._results import SCALAR_FIELDS

_FACTORS = {
    "qb": ("Q", "B"),
    "svd": ("U", "s", "Vh"),
    "pca": ("U", "s", "Vh", "mean", "explained_variance", "explained_variance_ratio"),
}
"""The first has a row for each of the matrix's."""


def _check_call(arguments: Namespace) -> None:
    if all(getattr(arguments, name) is None for name in ("rtol", "atol", "variance", "rank")):
        raise ValueError("give a tolerance (--rtol, --atol or --variance) or a --rank")
    outputs = [path for path in (arguments.output, arguments.plot, arguments.timeline) if path]
    for path in outputs:
        require_writable(path)
    if len({path.resolve() for path in (arguments.file, *outputs)}) <= len(outputs):
        raise ValueError("the input and each output must be different files")
    if arguments.plot is not None:
        require_plottable(arguments.plot)


def _request(arguments: Namespace, team: Team) -> Request:
    return Request(
        note=team.note,
        keys=arguments.key or (),
        flatten=arguments.flatten,
        header=arguments.header,
        decimal=arguments.decimal,
        skip_columns=arguments.skip_column or (),
    )


def _factor(a: Any, arguments: Namespace, team: Team) -> Any:
    options = {name: getattr(arguments, name, None) for name in Options.__annotations__}
    options["comm"] = team.comm
    if options["progress"] is None:
        options["progress"] = sys.stderr.isatty()
    if not team.leads:
        options |= {"progress": None, "timeline": None}
    if arguments.command == "pca":
        options["scores"] = arguments.output is not None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = getattr(lowspan, arguments.command)(a, **options)
    for warning in caught:
        team.note(str(warning.message))
    return result


def _write_outputs(arguments: Namespace, result: Any, team: Team) -> None:
    """No file is replaced until all are complete."""
    names = _FACTORS[arguments.command]
    with ExitStack() as files:
        if arguments.output is not None:
            arrays = {name: getattr(result, name) for name in names}
            if getattr(result, "residuals", None) is not None:
                arrays["residuals"] = result.residuals
            arrays[names[0]] = files.enter_context(team.collected(arrays[names[0]]))
        else:
            files.enter_context(team.together())
        if team.leads and arguments.output is not None:
            stream = files.enter_context(replacing(arguments.output))
            write_result(stream, arguments.output, result, arrays)
        if team.leads and arguments.plot is not None:
            stream = files.enter_context(replacing(arguments.plot))
            draw_errors(stream, arguments.plot, result, arguments.file.name)


def _summary(shape: tuple[int, int], result: Any, seconds: float) -> dict[str, Any]:
    summary = {
        "shape": list(map(int, shape)),
        "dtype": (result.B if isinstance(result, lowspan.QB) else result.Vh).dtype.name,
        **{name: getattr(result, name) for name in SCALAR_FIELDS},
        "seconds": seconds,
    }
    if isinstance(result, lowspan.PCA):
        summary["variance"] = float(result.explained_variance_ratio.sum(dtype=float))
    if getattr(result, "residuals", None) is not None:
        summary["residual"] = float(result.residuals.max(initial=0))
    return summary


def _print_summary(summary: dict[str, Any]) -> None:
    at_most = "at most " if summary["error_is_bound"] else ""
    print(f"matrix  {summary['shape'][0]} x {summary['shape'][1]}, {summary['dtype']}")
    print(f"rank    {summary['rank']}")
    print(f"error   {at_most}{summary['error']:.6g} (relative {summary['rel_error']:.6g})")
    if "variance" in summary:
        print(f"keeps   {100 * summary['variance']:.6g}% of the variance")
    if "residual" in summary:
        print(f"vectors have residuals of at most {summary['residual']:.3g}")
    print(f"status  {summary['status']}")
    print(f"time    {summary['seconds']:.3g} s")


def run_factorization(arguments: Namespace, team: Team) -> int:
    with team.together():
        if team.leads:
            _check_call(arguments)
    with ExitStack() as files:
        with team.together():
            a = files.enter_context(open_matrix(arguments.file, _request(arguments, team)))
            shape, a = a.shape, team.share(a)
        start = time.perf_counter()
        result = _factor(a, arguments, team)
        summary = _summary(shape, result, time.perf_counter() - start)
        _write_outputs(arguments, result, team)
    with team.together():
        if team.leads and arguments.json:
            print(json.dumps(summary))
        elif team.leads:
            _print_summary(summary)
        sys.stdout.flush()
    return 0 if result.converged else 1
