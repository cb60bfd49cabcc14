"""Finds each peer's cheapest accurate setting, and remembers the peers that could be fastest.

The outcome is kept in peers.json beside the cached matrices. Delete a case there, or the whole
file, to search again. No time is kept, so every ratio comes from a single run.
"""

import itertools
import json
import math
import multiprocessing
import signal
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError

from harness import PAUSE, processor, seconds
from matrices import CACHE, Matrix

Factors = tuple[Matrix, Matrix, Matrix]
Check = Callable[[Factors], bool]

CHOICES = CACHE / "peers.json"
LIBRARIES = ("numpy", "scipy", "torch", "scikit-learn", "scikit-learn-intelex", "fbpca")
CLOSE = 1.5
"""The search times roughly, so a peer within this factor of the fastest is raced as well."""


@dataclass(frozen=True)
class Setting:
    """Within a `family`, later settings are slower and more accurate."""

    label: str
    run: Callable[[], Factors]
    family: object = None
    work: float = 0
    """Roughly proportional to the time, for the peers that sketch."""
    steps: int = 0
    """The power steps of a sketch."""


def _timed(setting: Setting, accurate: Check, finished: Callable[[], object]) -> tuple[float, bool]:
    """The time of a run, which is infinite if the peer breaks down, and whether it is accurate."""
    # Power steps that are not normalized overflow, and such a setting simply loses.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        start = time.perf_counter()
        try:
            factors = setting.run()
        except (np.linalg.LinAlgError, ArpackError, ValueError):
            return math.inf, False
        elapsed = time.perf_counter() - start
        finished()
        # Waking threads and touching new memory can be most of a short first run.
        if elapsed < 0.2:
            elapsed = min(elapsed, seconds(setting.run, pause=0))
        return elapsed, accurate(factors)


def _attempt(setting: Setting, accurate: Check, limit: float) -> tuple[float, bool]:
    """A setting of unknown work runs in a child, which ends itself when it is far past `limit`."""
    if setting.work or math.isinf(limit):
        return _timed(setting, accurate, lambda: None)
    context = multiprocessing.get_context("fork")
    outcome = context.Array("d", [math.inf, 0])

    def child() -> None:
        signal.setitimer(signal.ITIMER_REAL, 1.2 * limit + 0.2)
        outcome[:] = _timed(setting, accurate, lambda: signal.setitimer(signal.ITIMER_REAL, 0))

    process = context.Process(target=child)
    process.start()
    process.join()
    return outcome[0], bool(outcome[1])


def _next_trial(family: Sequence[Setting], limit: float, work_per_second: float) -> int | None:
    """Sketches are bisected once their speed is known. Other settings are tried in order."""
    if not family:
        return None
    if not family[0].work or not work_per_second:
        return 0
    affordable = sum(setting.work <= 1.1 * limit * work_per_second for setting in family)
    if not affordable:
        return None
    # If the best that can be afforded is not accurate, one run has ruled out the whole family.
    return affordable - 1 if affordable < len(family) else affordable // 2


def _cheapest(
    settings: Iterable[Setting], accurate: Check, limit: float
) -> tuple[tuple[float, Setting] | None, list[Setting]]:
    """A peer's fastest accurate setting that might beat `limit`, and those that failed."""
    best: tuple[float, Setting] | None = None
    failed, work_per_second = [], 0.0
    for _, group in itertools.groupby(settings, lambda setting: setting.family):
        family = list(group)
        while (trial := _next_trial(family, limit, work_per_second)) is not None:
            elapsed, succeeded = _attempt(family[trial], accurate, limit)
            work_per_second = max(work_per_second, family[trial].work / elapsed)
            if succeeded:
                if best is None or elapsed < best[0]:
                    best, limit = (elapsed, family[trial]), min(limit, elapsed)
                family = family[:trial]
            else:
                failed.append(family[trial])
                family = family[trial + 1 :] if elapsed < limit else []
    return best, failed


def _search(peers: Mapping[str, Sequence[Setting]], accurate: Check) -> dict[str, str]:
    """The labels of the settings of the one or two peers that could be fastest."""
    times: dict[str, float] = {}
    chosen: dict[str, Setting] = {}
    too_small: list[Setting] = []
    for name, settings in peers.items():
        # The peers that sketch share one algorithm, so a sketch that is too small for the first
        # of them is not tried on the others.
        hopeful = [
            setting
            for setting in settings
            if not any(setting.steps == x.steps and 0 < setting.work <= x.work for x in too_small)
        ]
        time.sleep(PAUSE)
        best, failed = _cheapest(hopeful, accurate, CLOSE * min(times.values(), default=math.inf))
        too_small = too_small or [setting for setting in failed if setting.work]
        if best:
            times[name], chosen[name] = best

    def leaders(count: int, factor: float) -> list[str]:
        ranked = sorted(times, key=times.__getitem__)[:count]
        return [name for name in ranked if times[name] < factor * times[ranked[0]]]

    # A second timing, side by side, keeps a busy moment from deciding between the leaders.
    if len(finalists := leaders(4, 2 * CLOSE)) > 1:
        times = {name: min(times[name], seconds(chosen[name].run)) for name in finalists}
    print("  " + "; ".join(f"{x} ({chosen[x].label}) {times[x]:.2g} s" for x in times), flush=True)
    return {name: chosen[name].label for name in leaders(2, CLOSE)}


def _environment() -> str:
    def version(library: str) -> str:
        try:
            return metadata.version(library)
        except metadata.PackageNotFoundError:
            return "absent"

    return "; ".join([processor(), *(f"{library} {version(library)}" for library in LIBRARIES)])


def _stored() -> Any:
    return json.loads(CHOICES.read_text("utf-8")) if CHOICES.exists() else {}


def contenders(
    case: str, peers: Mapping[str, Sequence[Setting]], accurate: Check
) -> dict[str, Setting]:
    """The peers worth racing on a case, each at its setting. There are none if none is accurate."""
    environment = _environment()
    offered = {(name, setting.label): setting for name in peers for setting in peers[name]}
    labels = _stored().get(environment, {}).get(case)
    if labels is None or not labels.items() <= offered.keys():
        print(f"Searching the peers' settings for {case}", flush=True)
        labels = _search(peers, accurate)
        stored = _stored()
        stored.setdefault(environment, {})[case] = labels
        CACHE.mkdir(parents=True, exist_ok=True)
        part = CHOICES.with_suffix(".part")
        part.write_text(json.dumps(stored, indent=1, ensure_ascii=False), "utf-8")
        part.replace(CHOICES)
    return {name: offered[name, label] for name, label in labels.items()}
