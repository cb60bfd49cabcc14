"""What `--plot` draws: the error against the rank, or the variances and scores of a PCA."""

import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from lowspan._files.choose import Labels
from lowspan._results import Report

_MOST_NAMED = 30
_MOST_GROUPS = 10


def _format(path: Path) -> str:
    return path.suffix[1:].lower() or "png"


def require_plottable(path: Path) -> None:
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError:
        raise ImportError("--plot needs matplotlib: pip install 'lowspan[plot]'") from None
    if _format(path) not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot draw {path}; end its name in .png, .svg or .pdf")


def save_figure(figure: Any, stream: BinaryIO, path: Path) -> None:
    with warnings.catch_warnings():
        # Names may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(stream, format=_format(path))


def errors_figure(result: Report, title: str) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    ranks = [rank for rank, _ in result.history]
    errors = [error for _, error in result.history]
    axes.plot(ranks, errors, "o-", ms=3, label="the basis after each block (Frobenius norm)")
    axes.plot(result.rank, result.error, "*", ms=13, label=f"the result: rank {result.rank}")
    if min(errors, default=0) > 0 and result.error > 0:
        axes.set_yscale("log")
    axes.set(xlabel="rank", ylabel="error")
    axes.set_title(title, parse_math=False)
    axes.legend()
    return figure


def _draw_scree(axes: Any, percents: NDArray[Any]) -> None:
    numbers = np.arange(1, len(percents) + 1)
    axes.bar(numbers, percents, label="each component")
    axes.plot(numbers, np.cumsum(percents), "o-", ms=3, color="C1", label="cumulative")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="component", ylabel="explained variance (%)", ylim=(0, None))
    axes.legend()


def _draw_scores(axes: Any, scores: NDArray[Any], percents: NDArray[Any], labels: Labels) -> None:
    """Labels that few values share give the colors, and those of a small table name its points."""
    count, names = len(scores), [f"PC{k + 1} ({x:.3g}%)" for k, x in enumerate(percents[:2])]
    if len(names) < 2:
        scores = np.column_stack([np.arange(1, count + 1), scores.sum(axis=1)])
        names = ["row", *names, "no component"]
    axes.set(xlabel=names[0], ylabel=names[1])
    style = {"s": np.clip(2e4 / count, 1, 20), "lw": 0, "rasterized": count > 5000}
    groups = [(t, c) for t, c in labels if 1 < len(set(c)) <= min(_MOST_GROUPS, count / 2)]
    if groups:
        title, column = groups[0]
        members = np.array(column, object)
        kinds = list(dict.fromkeys(column))
        points = [axes.scatter(*scores[members == kind].T, **style) for kind in kinds]
        legend = axes.legend(points, [kind[:30] for kind in kinds], title=title[:30])
        for text in (legend.get_title(), *legend.get_texts()):
            text.set_parse_math(False)
    else:
        axes.scatter(*scores.T, **style)
    if labels and count <= _MOST_NAMED:
        column = max((column for _, column in labels), key=lambda column: len(set(column)))
        beside = {"xytext": (3, 3), "textcoords": "offset points", "fontsize": 8}
        for label, point in zip(column, scores, strict=True):
            axes.annotate(label[:20], point, parse_math=False, **beside)


def components_figure(
    shares: NDArray[Any], scores: NDArray[Any], labels: Labels, title: str
) -> Any:
    """`scores` are those of the first two components. Complex ones are drawn by their real part."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    _draw_scree(left, 100 * shares)
    _draw_scores(right, scores.real, 100 * shares, labels)
    figure.suptitle(title, parse_math=False)
    return figure
