"""The paper's timing experiments, at sizes that a small machine can hold, in float32."""

from functools import partial
from typing import Any

import numpy as np

import baselines
import lowspan
from harness import new_figure, print_table, race, save_figure
from matrices import Matrix

SIZES = (512, 1024, 2048, 4096)
BLOCK_SIZES = (16, 32, 64, 128, 256)


def random_square(size: int) -> Matrix:
    return np.random.default_rng(size).standard_normal((size, size), np.float32)


def draw_heat_map(axes: Any, seconds: Matrix, sizes: tuple[int, ...], title: str) -> None:
    axes.imshow(np.log(seconds), cmap="YlOrRd", aspect="auto", alpha=0.7)
    for (row, column), value in np.ndenumerate(seconds):
        axes.text(column, row, f"{value:.3g}", ha="center", va="center")
    axes.set_xticks(range(len(BLOCK_SIZES)), BLOCK_SIZES)
    axes.set_yticks(range(len(sizes)), sizes)
    axes.set(xlabel="block size", ylabel="m = n", title=title)


def full_runs(a: Any, **options: Any) -> list[float]:
    run = partial(lowspan.qb, a, rank=len(a), sampling="gaussian", **options)
    return list(race({b: partial(run, block_size=b) for b in BLOCK_SIZES}).values())


def main() -> None:
    figure, (left, right) = new_figure(2, 11)
    seconds = np.array([full_runs(random_square(size)) for size in SIZES])
    draw_heat_map(left, seconds, SIZES, "Seconds for a full run")

    a = random_square(4096)
    omega = baselines.gaussian_columns(*a.shape)
    ranks = (128, 256, 512, 1024, 2048, 4096)
    times = [
        race(
            {
                "lowspan": lambda k=k: lowspan.qb(a, rank=k, sampling="gaussian").B,  # type: ignore[misc]
                "sample, geqrf, ormqr": partial(baselines.fixed_rank, a, omega, k),
            }
        )
        for k in ranks
    ]
    print_table(
        ["Rank", *times[0], "Ratio"],
        [
            [k, *t.values(), t["sample, geqrf, ormqr"] / t["lowspan"]]
            for k, t in zip(ranks, times, strict=True)
        ],
    )
    for name in times[0]:
        right.loglog(ranks, [t[name] for t in times], "o-", label=name)
    right.set_xticks(ranks, ranks)
    right.set_xticks([], minor=True)
    right.set(xlabel="rank", ylabel="seconds", title="Fixed rank, 4096²")
    right.legend()
    save_figure(figure, "paper")
