"""The plot of error against rank."""

from pathlib import Path
from typing import BinaryIO

from lowspan._results import Report


def _format(path: Path) -> str:
    return path.suffix[1:].lower() or "png"


def require_plottable(path: Path) -> None:
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError:
        raise ImportError("--plot needs matplotlib: pip install 'lowspan[plot]'") from None
    if _format(path) not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot draw {path}; end its name in .png, .svg or .pdf")


def draw_errors(stream: BinaryIO, path: Path, result: Report, title: str) -> None:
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
    figure.savefig(stream, format=_format(path))
