"""The commands that read a matrix, factor it and report."""

import json
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import lowspan
from lowspan._cli.plot import components_figure, errors_figure, require_plottable, save_figure
from lowspan._cli.summary import print_summary, summarize
from lowspan._cli.team import Team
from lowspan._files.atomic import replacing, require_writable
from lowspan._files.choose import Labels
from lowspan._files.read import open_labelled
from lowspan._files.request import Request
from lowspan._files.scores import DELIMITERS, write_scores
from lowspan._files.write import gathered, runs_of, write_result
from lowspan._options import Options

_FACTORS = {
    "qb": ("Q", "B"),
    "svd": ("U", "s", "Vh"),
    "pca": ("U", "s", "Vh", "mean", "explained_variance", "explained_variance_ratio"),
}
"""The first has a row for each of the matrix's."""
_ON_REQUEST = ("residuals", "scale", "kept")


def _wants_table(arguments: Namespace) -> bool:
    return arguments.output is not None and arguments.output.suffix.lower() in DELIMITERS


def _check_call(arguments: Namespace) -> None:
    if all(getattr(arguments, name) is None for name in ("rtol", "atol", "variance", "rank")):
        raise ValueError("give a tolerance (--rtol, --atol or --variance) or a --rank")
    outputs = [path for path in (arguments.output, arguments.plot, arguments.timeline) if path]
    for path in outputs:
        require_writable(path)
    if len({path.resolve() for path in (arguments.file, *outputs)}) <= len(outputs):
        raise ValueError("the input and each output must be different files")
    if _wants_table(arguments) and arguments.command != "pca":
        raise ValueError(
            f"only pca writes a table; end the name {arguments.output} in .npz or .mat"
        )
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
        keep_columns=arguments.keep_column or (),
        transpose=arguments.transpose,
        allow_missing=arguments.missing == "drop",
    )


def _with_flags(message: object) -> str:
    """The library advises its keyword."""
    return str(message).replace('missing="drop"', "--missing drop")


def _factor(a: Any, arguments: Namespace, team: Team) -> Any:
    options = {name: getattr(arguments, name, None) for name in Options.__annotations__}
    options["comm"] = team.comm
    if options["progress"] is None:
        options["progress"] = sys.stderr.isatty()
    if not team.leads:
        options |= {"progress": None, "timeline": None}
    if arguments.command == "pca":
        options["scores"] = bool(arguments.output or arguments.plot)
        options |= {"scale": True} if arguments.scale else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = getattr(lowspan, arguments.command)(a, **options)
        except ValueError as error:
            raise ValueError(_with_flags(error)) from None
    for warning in caught:
        team.note(_with_flags(warning.message))
    return result


def _first_scores(result: lowspan.PCA, team: Team) -> Any:
    with team.collected(result.U[:, :2] * result.s[:2]) as scores:
        return gathered(scores) if team.leads else None


def _row_labels(fetch: Callable[[], Labels], rows: int) -> Labels:
    labels = fetch()
    for title, column in labels:
        if len(column) != rows:
            raise ValueError(f"the file has {len(column)} labels {title!r} for its {rows} rows")
    return labels


def _write_outputs(
    arguments: Namespace, result: Any, fetch_labels: Callable[[], Labels], team: Team
) -> None:
    """No file is replaced until all are complete."""
    names, output, plot = _FACTORS[arguments.command], arguments.output, arguments.plot
    is_table, plots_scores = _wants_table(arguments), plot and arguments.command == "pca"
    scores = _first_scores(result, team) if plots_scores else None
    with ExitStack() as files:
        if output is not None:
            local = result.scores if is_table else getattr(result, names[0])
            rows = files.enter_context(team.collected(local))
        else:
            files.enter_context(team.together())
        if not team.leads:
            return
        labels = fetch_labels() if is_table or plots_scores else []
        if output is not None:
            stream = files.enter_context(replacing(output))
            if is_table:
                write_scores(stream, output, runs_of(rows), result.rank, labels)
            else:
                arrays = {name: getattr(result, name, None) for name in (*names, *_ON_REQUEST)}
                arrays = {name: a for name, a in arrays.items() if a is not None}
                write_result(stream, output, result, arrays | {names[0]: rows})
        if plot is not None:
            title = arguments.file.name
            if scores is None:
                figure = errors_figure(result, title)
            else:
                figure = components_figure(result.explained_variance_ratio, scores, labels, title)
            save_figure(figure, files.enter_context(replacing(plot)), plot)


def run_factorization(arguments: Namespace, team: Team) -> int:
    with team.together():
        if team.leads:
            _check_call(arguments)
    with ExitStack() as files:
        with team.together():
            a, labels = files.enter_context(
                open_labelled(arguments.file, _request(arguments, team))
            )
            shape, a = a.shape, team.share(a)
        start = time.perf_counter()
        result = _factor(a, arguments, team)
        summary = summarize(shape, result, time.perf_counter() - start)
        _write_outputs(arguments, result, partial(_row_labels, labels, shape[0]), team)
    with team.together():
        if team.leads and arguments.json:
            print(json.dumps(summary))
        elif team.leads:
            print_summary(summary)
        sys.stdout.flush()
    return 0 if result.converged else 1
