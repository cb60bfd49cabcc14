"""What a factorization's command prints."""

from itertools import accumulate
from typing import Any

import lowspan
from lowspan._results import SCALAR_FIELDS

_MOST_COMPONENTS = 10


def summarize(shape: tuple[int, int], result: Any, seconds: float) -> dict[str, Any]:
    summary = {
        "shape": list(map(int, shape)),
        "dtype": (result.B if isinstance(result, lowspan.QB) else result.Vh).dtype.name,
        **{name: getattr(result, name) for name in SCALAR_FIELDS},
        "seconds": seconds,
    }
    if isinstance(result, lowspan.PCA):
        summary["variance"] = float(result.explained_variance_ratio.sum(dtype=float))
        summary["explained_variance"] = result.explained_variance.tolist()
        summary["explained_variance_ratio"] = result.explained_variance_ratio.tolist()
    if getattr(result, "residuals", None) is not None:
        summary["residual"] = float(result.residuals.max(initial=0))
    if getattr(result, "kept", None) is not None:
        summary["kept"] = int(result.kept.sum())
    return summary


def _print_components(variances: list[float], shares: list[float]) -> None:
    """The first few, and the last."""
    lines = [
        f"{f'PC{number}':9}{variance:13.6g}{share:9.2%}{total:12.2%}"
        for number, (variance, share, total) in enumerate(
            zip(variances, shares, accumulate(shares), strict=True), 1
        )
    ]
    if len(lines) > _MOST_COMPONENTS + 2:
        lines[_MOST_COMPONENTS:-1] = ["..."]
    print(f"\n{'component':9}{'variance':>13}{'share':>9}{'cumulative':>12}", *lines, sep="\n")


def print_summary(summary: dict[str, Any]) -> None:
    at_most = "at most " if summary["error_is_bound"] else ""
    print(f"matrix  {summary['shape'][0]} x {summary['shape'][1]}, {summary['dtype']}")
    if "kept" in summary:
        print(f"columns {summary['kept']} of {summary['shape'][1]} kept")
    print(f"rank    {summary['rank']}")
    print(f"error   {at_most}{summary['error']:.6g} (relative {summary['rel_error']:.6g})")
    if "variance" in summary:
        print(f"keeps   {100 * summary['variance']:.6g}% of the variance")
    if "residual" in summary:
        print(f"vectors have residuals of at most {summary['residual']:.3g}")
    print(f"status  {summary['status']}")
    print(f"time    {summary['seconds']:.3g} s")
    if summary.get("explained_variance"):
        _print_components(summary["explained_variance"], summary["explained_variance_ratio"])
