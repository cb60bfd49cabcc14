"""The problems on which `svd` is compared with its peers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

import matrices
from matrices import Matrix


@dataclass(frozen=True)
class Case:
    name: str
    a: Matrix
    rtol: float
    optimal_rank: int


def _synthetic(m: int, n: int, name: str) -> tuple[Matrix, Matrix]:
    return matrices.synthetic(m, n, name), matrices.spectrum(name, min(m, n))


def _real(load: Callable[[], Matrix]) -> tuple[Matrix, Matrix]:
    a = load()
    return a, matrices.singular_values(load.__name__, a)


# A whole number stands for the tolerance whose optimal rank it is.
_PROBLEMS: list[tuple[str, Callable[[], tuple[Matrix, Matrix]], float]] = [
    ("4096², 1/i", partial(_synthetic, 4096, 4096, "1/i"), 0.047),
    ("4096², 1/√i", partial(_synthetic, 4096, 4096, "1/√i"), 0.55),
    ("4096², exp(−i/80)", partial(_synthetic, 4096, 4096, "exp(−i/80)"), 0.04),
    ("Earth's relief", partial(_real, matrices.earth_relief), 0.03),
    ("Fashion-MNIST", partial(_real, matrices.fashion_mnist), 0.2),
    ("2048×5461, 1/i", partial(_synthetic, 2048, 5461, "1/i"), 128),
    ("256², 1/i", partial(_synthetic, 256, 256, "1/i"), 0.1),
]


def all_cases() -> Iterator[Case]:
    for name, load, target in _PROBLEMS:
        a, values = load()
        rtol = target
        if isinstance(target, int):
            rtol = float(matrices.optimal_errors(values)[target - 1 : target + 1].mean())
        for dtype in (np.float32, np.float64):
            label = f"{name}, {np.dtype(dtype).name}"
            yield Case(label, a.astype(dtype), rtol, matrices.optimal_rank(values, rtol))
