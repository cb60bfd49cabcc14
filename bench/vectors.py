"""Accurate vectors beside SciPy's `svds` and `eigsh`, at equal residuals."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse.linalg

import lowspan
from accuracy import residual, value_error
from cases import VERSES, Case, Source, selected, synthetic
from contest import verdict
from harness import print_table, race_with_results
from matrices import neighbour_graph
from peers import arpack, propack
from tuning import Factors, Setting, contenders

CASES = [
    Case(Source("Neighbour graph", neighbour_graph), "float64", 5, call="eigh"),
    Case(VERSES, "float64", 10),
    Case(synthetic(4096, 4096, "1/i"), "float64", 10),
]
RESIDUALS = (1e-6, 1e-12)
NCVS = (40, 24, 80)


def eigsh(a: Any, rank: int, tols: Sequence[float]) -> Iterator[Setting]:
    def run(ncv: int, tol: float) -> Factors:
        w, v = scipy.sparse.linalg.eigsh(a, rank, ncv=ncv, tol=tol, rng=0)
        return v, w, v.T

    for ncv in NCVS:
        for tol in tols:
            yield Setting(f"tol {tol:.2g}, ncv {ncv}", partial(run, ncv, tol), ncv)


def misses(case: Case, limit: float, factors: Factors) -> list[str]:
    found = []
    if not (largest := residual(case.a, factors)) <= limit:
        found.append(f"a residual is {largest:.3g}")
    # Any converged pair has a small residual, so the values must show that these are the leading
    # ones. Each is within its residual of a true value, and the reference has rounding errors.
    allowed = (limit + 1e-13) * case.values[0] / case.values[case.rank - 1]
    if not (off := value_error(case, factors[1])) <= allowed:
        found.append(f"a value is off by {off:.3g}")
    return found


def fastest_peers(case: Case, limit: float) -> dict[str, Setting]:
    """SciPy's tests are relative to each value, so a `tol` above the limit may reach it."""
    tols = limit * np.array([1000, 100, 10, 3, 1, 0.1])
    peers = (
        {"eigsh": list(eigsh(case.a, case.rank, tols[2:].tolist()))} if case.call == "eigh" else {}
    )
    # `svds` squares its `tol`.
    roots = np.sqrt(tols).tolist()
    # PROPACK's vectors can fall far short of its `tol`, so it gets tighter ones as well.
    tighter = [*np.sqrt(limit * np.logspace(1, -5, 7)).tolist(), 0]
    peers["PROPACK"] = list(propack(case.a, case.rank, tighter, 3000 if peers else 300))
    peers["ARPACK"] = list(arpack(case.a, case.rank, roots, NCVS))
    name = f"{case.name}, residual {limit:g}"
    return contenders(name, peers, lambda factors: not misses(case, limit, factors))


def measure(case: Case, limit: float) -> tuple[list[object], list[str]]:
    """A row of the table, and the misses."""
    peers = fastest_peers(case, limit)
    ours = partial(getattr(lowspan, case.call), case.a, rank=case.rank, residual_tol=limit)
    entries: dict[str, Callable[[], Any]] = {name: setting.run for name, setting in peers.items()}
    entries["lowspan"] = ours
    times, results = race_with_results(entries)
    r = results["lowspan"]
    factors = (r.V, r.w, r.V.T) if case.call == "eigh" else (r.U, r.s, r.Vh)
    found = misses(case, limit, factors) + ([] if r.converged else [r.status])
    found += [f"{name} is not accurate" for name in peers if misses(case, limit, results[name])]
    peer = min(peers, key=times.__getitem__)
    row = [case.name, limit, residual(case.a, factors), times["lowspan"]]
    row += [max(rank for rank, _ in r.history), f"{peer}: {peers[peer].label}"]
    return [*row, times[peer] / times["lowspan"], verdict(found)], found


def main(only: str = "") -> int:
    """Returns the number of rows that miss their accuracy."""
    measured = [measure(case, limit) for case in selected(CASES, only) for limit in RESIDUALS]
    header = ["Case", "Residual asked", "Reached", "Seconds", "Largest basis", "Fastest peer"]
    print_table([*header, "Its time over ours", "Check"], [row for row, _ in measured])
    return sum(bool(found) for _, found in measured)
