"""`svd` with a tolerance beside peers that are told 1.05 times the optimal rank."""

import statistics
from functools import partial

import numpy as np

from cases import selected
from compare_cases import CASES
from contest import HEADER, measure
from harness import new_figure, print_table, save_figure


def draw(ratios: dict[str, float]) -> None:
    figure, (axes,) = new_figure(1, 7.5, 4.4)
    axes.bar_label(axes.barh(list(ratios), list(ratios.values())), fmt="%.1f×", padding=2)
    axes.axvline(1, color="black", lw=1)
    axes.margins(x=0.1)
    axes.invert_yaxis()
    axes.set(xlabel="time of the fastest peer, told the rank, over that of lowspan.svd")
    save_figure(figure, "speedup")


def main(only: str = "") -> int:
    """Returns the number of cases that miss their accuracy."""
    rows, ratios, missed = [], {}, 0
    for case in selected(CASES, only):
        # The time of a product does not depend on the entries, so any Q of the right size does.
        q = np.random.default_rng(0).standard_normal((case.optimal_rank, len(case.a)), case.a.dtype)
        outcome = measure(case, {"QᵀA": partial(np.matmul, q, case.a)})
        ratios[f"{case.source.name}, {case.dtype}"] = outcome.ratio()
        missed += bool(outcome.misses)
        rank = f"{outcome.rank} ({case.optimal_rank})"
        rows.append([case.name, rank, 1 / outcome.ratio("QᵀA"), *outcome.cells()])
    print_table(["Case", "Rank (optimal)", "Ours over QᵀA", *HEADER], rows)
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios.values()):.2f}×")
    if not only:
        draw(ratios)
    return missed
