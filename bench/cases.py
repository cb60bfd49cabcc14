"""What a case is: a matrix, a type and a target, with the reference values that judge a result."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

import matrices
from matrices import Matrix


@dataclass(frozen=True)
class Source:
    """A matrix that is loaded when needed. `values` are its singular values, if they are known."""

    name: str
    load: Callable[[], Any]
    values: Matrix | None = None


def synthetic(m: int, n: int, spectrum: str) -> Source:
    name = f"{m}², {spectrum}" if m == n else f"{m}×{n}, {spectrum}"
    values = matrices.spectrum(spectrum, min(m, n))
    return Source(name, partial(matrices.synthetic, m, n, spectrum), values)


RELIEF = Source("Earth's relief", matrices.earth_relief)
FASHION = Source("Fashion-MNIST", matrices.fashion_mnist)
VERSES = Source("Verses", matrices.verses)


@dataclass(frozen=True)
class Case:
    """The target is `rank` or `rtol`. "PCA" is the estimator, which is given `variance`."""

    source: Source
    dtype: str
    rank: int = 0
    rtol: float = 0
    call: Literal["svd", "eigh", "pca", "PCA"] = "svd"

    @property
    def name(self) -> str:
        target = f"rank {self.rank}" if self.rank else f"rtol {self.rtol:.3g}"
        if self.call == "PCA":
            target = f"PCA({self.variance:g})"
        elif self.call != "svd":
            target = f"{self.call}, {target}"
        return f"{self.source.name}, {target}, {self.dtype}"

    @property
    def centred(self) -> bool:
        return self.call in ("pca", "PCA")

    @property
    def variance(self) -> float:
        return round(1 - self.rtol**2, 12)

    @property
    def target(self) -> dict[str, Any]:
        """The keyword that lowspan's functions take."""
        return {"rank": self.rank} if self.rank else {"rtol": self.rtol}

    @property
    def optimal_rank(self) -> int:
        return self.rank or matrices.optimal_rank(self.values, self.rtol)

    @cached_property
    def a(self) -> Any:
        return self.source.load().astype(self.dtype, copy=False)

    @cached_property
    def values(self) -> Matrix:
        """Singular values in float64, from LAPACK, or from ARPACK where A cannot be made dense."""
        if self.source.values is not None and not self.centred:
            return self.source.values
        name = re.sub(r"\W+", "-", self.source.name) + ("-centred" if self.centred else "")
        if math.prod(self.a.shape) > 10**8 and not self.centred:
            return matrices.cached(f"{name}-{self.rank}-values", self._leading_values)
        return matrices.cached(f"{name}-values", self._all_values)

    def _leading_values(self) -> Matrix:
        a = self.source.load().astype(np.float64)
        return -np.sort(-scipy.sparse.linalg.svds(a, self.rank, 2 * self.rank + 40, rng=0)[1])

    def _all_values(self) -> Matrix:
        a = self.source.load().astype(np.float64)
        a = a.toarray() if scipy.sparse.issparse(a) else a
        return np.asarray(scipy.linalg.svdvals(a - a.mean(axis=0) if self.centred else a))


def selected(cases: Iterable[Case], only: str = "") -> Iterator[Case]:
    """Copies of the cases with `only` in their names, so that each matrix is freed after use."""
    matches = [case for case in cases if only in case.name]
    if not matches:
        raise SystemExit(f"no case has {only!r} in its name")
    return (replace(case) for case in matches)
