"""The longest wait for Ctrl-C in each kind of call on 5000×4000."""

import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import harness  # isort: skip  (before NumPy)
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import lowspan
from lowspan import _core
from lowspan._factorize import decompose

M, N = 5000, 4000
LIMIT = 2.0
"""The seconds that the manual promises."""
TICK = 0.01
PATIENCE = 4.0
LONG_PATIENCE = 60.0
"""The seconds after which a call is interrupted. The second is for calls with many stages."""

Call = Callable[[], object]


class Enough(BaseException):
    pass


def longest_wait(call: Call, patience: float) -> tuple[float, float, float]:
    """The longest gap between two runs of a signal handler, by clock and by CPU, and the total."""
    start = time.perf_counter()
    marks = [(start, time.process_time())]

    def handle(*_: object) -> None:
        if time.perf_counter() - start > patience:
            signal.signal(signal.SIGALRM, signal.SIG_IGN)
            raise Enough
        marks.append((time.perf_counter(), time.process_time()))

    signal.signal(signal.SIGALRM, handle)
    signal.setitimer(signal.ITIMER_REAL, TICK, TICK)
    try:
        with suppress(Enough):
            call()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    marks.append((time.perf_counter(), time.process_time()))
    wall, cpu = np.diff(marks, axis=0).max(axis=0)
    return wall, cpu, marks[-1][0] - start


class OnDisk:
    """Passes for a data set of h5py, which is streamed if it has 256 MB or more."""

    def __init__(self, a: Any) -> None:
        self._a, self.shape, self.dtype, self.chunks = a, a.shape, a.dtype, None

    def __getitem__(self, index: Any) -> Any:
        return self._a[index]


def cases() -> Iterator[tuple[str, Call, bool]]:
    """Each name and call, and whether it has many stages."""
    rng = np.random.default_rng(0)
    flat = rng.standard_normal((M, N))
    slow = flat / np.arange(1, N + 1)
    steep = flat * 1e-12 ** np.linspace(0, 1, N)
    slow_complex = slow + 1j * slow[::-1]
    sparse = scipy.sparse.random(M, N, 0.01, "csr", random_state=rng)
    qb, svd = lowspan.qb, lowspan.svd

    for kind, a in (("real", slow), ("complex", slow_complex)):
        yield f"qb, {kind}, rank 100", partial(qb, a, rank=100), False
        yield f"qb, {kind}, in place", partial(qb, a, rtol=1e-9), False
        wide = partial(qb, a, rank=3000, block_size=1000, power_iters=2)
        yield f"qb, {kind}, blocks of 1000", wide, False
        for form, first in (("untouched", 0.5), ("in place", 1e-9)):
            f = qb(a, rtol=first, max_rank=64, sampling="gaussian")
            yield f"extend, {kind}, {form}", partial(f.extend, rank=N), False
        yield f"svd, {kind}, spectral", partial(svd, a, rtol=1e-3, norm="spectral"), False
    f = qb(flat.astype("f"), rank=N)
    yield "Q of rank 4000", lambda: f.Q, False
    yield "apply_qh to 4000 columns", partial(f.apply_qh, flat), False
    yield "range_finder", partial(lowspan.range_finder, slow, rtol=1e-3), False
    for method in _core.methods:
        yield f"svd, rank 200, {method}", partial(decompose, slow, rank=200, method=method), False
    yield "svd, residual_tol", partial(svd, flat, rank=50, residual_tol=1e-10), False
    yield "svd, sparse", partial(svd, sparse, rtol=0.1), False
    yield "svd, streamed", partial(svd, OnDisk(slow_complex), rank=200), False
    yield "svd, operator", partial(svd, aslinearoperator(slow), rank=200), False
    yield "pca", partial(lowspan.pca, slow, variance=0.999, scale=True), False
    yield "pod", partial(lowspan.pod, slow, weights=rng.uniform(1, 2, M), rank=200), False
    mass = scipy.sparse.diags_array([1.0, 4.0, 1.0], offsets=(-1, 0, 1), shape=(M, M))
    for kind, w in (("sparse", mass), ("dense", mass.toarray())):
        weighted = partial(lowspan.pod, slow, weights=w, rtol=0.02)
        yield f"pod, {kind} matrix of weights", weighted, True
    yield "eigh", partial(lowspan.eigh, flat[:N] + flat[:N].T, rank=500), False
    yield "Incremental", lambda: lowspan.Incremental(rtol=0.01).update(slow).result(), False
    yield "svd, flat, nearly full rank", partial(svd, flat, rtol=1e-3), True
    yield "svd, steep, nearly full rank", partial(svd, steep, rtol=1e-11), True


def main(only: str = "") -> int:
    rows = []
    with warnings.catch_warnings(action="ignore", category=lowspan.ToleranceWarning):
        for name, call, is_long in cases():
            if only in name:
                rows.append((name, *longest_wait(call, LONG_PATIENCE if is_long else PATIENCE)))
    harness.print_table(["Call", "Longest wait, s", "In CPU time, s", "Watched for, s"], rows)
    return sum(wait > LIMIT for _, wait, *_ in rows)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
