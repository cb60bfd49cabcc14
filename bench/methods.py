"""The method that `svd` chooses beside the fastest one that could have been forced."""

import itertools
from collections.abc import Iterator
from functools import partial

from cases import Case, Source, selected, synthetic
from harness import print_table, race, seconds
from lowspan import _core
from lowspan._factorize import decompose
from matrices import random_sparse, tolerance_at

DENSE_SHAPES = ((200, 200), (1200, 1200), (8000, 400), (500, 4000))
SPARSE_SHAPES = ((10000, 500, 0.02), (2000, 2000, 0.005), (1000, 8000, 0.005))
SPECTRA = ("1/i", "exp(−i/10)", "1 to 0.5")


def grid() -> Iterator[Case]:
    """The types alternate, so that each meets every shape, spectrum and target in half the time."""
    dtypes = itertools.cycle(("float32", "float64"))
    for (m, n), spectrum in itertools.product(DENSE_SHAPES, SPECTRA):
        source = synthetic(m, n, spectrum)
        assert source.values is not None
        yield Case(source, next(dtypes), 4)
        yield Case(source, next(dtypes), 64)
        yield Case(source, next(dtypes), rtol=tolerance_at(source.values, 40))
    for m, n, density in SPARSE_SHAPES:
        source = Source(f"{m}×{n}, sparse", partial(random_sparse, m, n, density))
        yield Case(source, next(dtypes), 4)
        yield Case(source, next(dtypes), 64)
        yield Case(source, next(dtypes), rtol=0.7)


def measure(case: Case) -> tuple[str, str, float, float]:
    """The chosen method, the fastest forced one, the choice's seconds, and its time over that."""
    run = partial(decompose, case.a, **case.target)
    chosen = run(method=None)[1]
    once = {}
    for method in _core.methods:
        # A method that cannot deliver hands over to another, whose time is not its own.
        if run(method=method)[1] == method:
            once[method] = seconds(partial(run, method=method), pause=0)
    close = [method for method in once if once[method] <= 2 * min(once.values())]
    # Only lowspan runs here, so there are no other threads to wait for.
    times = race({method: partial(run, method=method) for method in (None, *close)}, pause=0)
    fastest = min(close, key=times.__getitem__)
    return chosen, fastest, times[None], times[None] / times[fastest]


def main(only: str = "") -> None:
    rows = [(case.name, *measure(case)) for case in selected(grid(), only)]
    print_table(["Case", "Chosen", "Fastest forced", "Seconds", "Time over the fastest"], rows)
    ratios = [row[-1] for row in rows]
    within = sum(ratio <= 1.2 for ratio in ratios)
    print(f"\n{within} of {len(rows)} choices are within 20%; the worst takes {max(ratios):.2f}×")
