"""Races lowspan with the fastest peers of equal accuracy on one case, and checks every result."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

import lowspan
import lowspan.sklearn
from accuracy import meets, misses
from cases import Case
from harness import race_with_results
from pca_peers import pca_peers
from peers import svd_peers
from tuning import Factors, Setting, contenders


@dataclass(frozen=True)
class Outcome:
    times: dict[str, float]
    """Seconds for "lowspan", for each peer that was raced, and for the caller's own entries."""
    peers: dict[str, str]
    """The setting of each peer that was raced on the same input."""
    cast_ratio: float | None
    """The ratio to the fastest peer on a float32 cast that is not timed, for float64 input."""
    rank: int
    basis: int
    misses: list[str]

    @property
    def fastest(self) -> str:
        return min(self.peers, key=self.times.__getitem__)

    def ratio(self, peer: str | None = None) -> float:
        """A peer's time over lowspan's; the fastest peer's by default."""
        return self.times[peer or self.fastest] / self.times["lowspan"]

    def cells(self) -> list[object]:
        """The columns named in HEADER."""
        peer = f"{self.fastest}: {self.peers[self.fastest]}"
        cells = [self.times["lowspan"], self.basis, peer, self.ratio(), self.cast_ratio or "–"]
        return [*cells, verdict(self.misses)]


HEADER = ["Seconds", "Basis", "Fastest peer", "Its time over ours", "On a float32 cast", "Check"]


def verdict(found: list[str]) -> str:
    return f"MISS: {'; '.join(found)}" if found else "ok"


def _settings(case: Case) -> dict[str, list[Setting]]:
    """For a tolerance the peers of `svd` are told 1.05 times the optimal rank."""
    if case.centred:
        return pca_peers(case.a, case.rank or case.variance)
    rank = case.rank or int(1.05 * case.optimal_rank)
    if case.dtype in ("float32", "float64"):
        return {name: list(peer(case.a, rank)) for name, peer in svd_peers(case.a).items()}

    # The peers take no narrow types, so they pay for widening, though not for its memory.
    wide = case.a.astype(np.float32)

    def widened(run: Callable[[], Factors]) -> Factors:
        np.copyto(wide, case.a)
        return run()

    return {
        name: [replace(x, run=partial(widened, x.run)) for x in peer(wide, rank)]
        for name, peer in svd_peers(wide).items()
    }


def _contenders(case: Case) -> dict[str, Setting]:
    peers, accurate = _settings(case), partial(meets, case)
    if case.call != "PCA":
        return contenders(case.name, peers, accurate)
    # The estimator's ratio to each library is wanted, so each is searched as if it were alone.
    found: dict[str, Setting] = {}
    for name, settings in peers.items():
        found |= contenders(f"{case.name}, {name}", {name: settings}, accurate)
    return found


def _cast_contenders(case: Case) -> dict[str, Setting]:
    if case.dtype != "float64" or 0 < case.rtol < np.finfo(np.float32).eps:
        return {}
    found = _contenders(replace(case, dtype="float32"))
    return {f"{name} on a float32 cast": setting for name, setting in found.items()}


def _ours(case: Case) -> Callable[[], Any]:
    if case.call == "PCA":
        return partial(lowspan.sklearn.PCA(case.variance).fit, case.a)
    return partial(getattr(lowspan, case.call), case.a, **case.target)


def _judged(case: Case, result: Any) -> tuple[int, int, list[str]]:
    """The rank, the basis size and the misses of lowspan's result."""
    if case.call == "PCA":
        # The estimator keeps no history, so the call that it makes is repeated.
        history = lowspan.pca(case.a, variance=case.variance, scores=False).history
        factors = np.empty(0), result.singular_values_, result.components_
        reported = math.sqrt(1 - result.explained_variance_ratio_.sum(dtype=np.float64))
        return result.n_components_, history[-1][0], misses(case, factors, reported)
    found = misses(case, (result.U, result.s, result.Vh), result.rel_error, result.error_is_bound)
    return result.rank, result.history[-1][0], found + ([] if result.converged else [result.status])


def measure(case: Case, also: Mapping[str, Callable[[], object]] | None = None) -> Outcome:
    """The entries in `also` are timed in the same turns."""
    peers, cast = _contenders(case), _cast_contenders(case)
    if not peers:
        raise RuntimeError(f"no setting of any peer is accurate on {case.name}")
    entries: dict[str, Callable[[], Any]] = {"lowspan": _ours(case), **(also or {})}
    times, results = race_with_results(entries | {x: s.run for x, s in (peers | cast).items()})
    rank, basis, found = _judged(case, results["lowspan"])
    found += [f"{name} is not accurate" for name in peers | cast if not meets(case, results[name])]
    cast_ratio = min(times[name] for name in cast) / times["lowspan"] if cast else None
    labels = {name: setting.label for name, setting in peers.items()}
    outcome = Outcome(times, labels, cast_ratio, rank, basis, found)
    print(f"{case.name}: {outcome.ratio():.2f}×, {verdict(found)}", flush=True)
    return outcome
