"""`svd` with a tolerance beside peers that are told 1.05 times the optimal rank."""

import itertools
import math
import multiprocessing
import signal
import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import lowspan
from cases import Case, all_cases
from harness import new_figure, print_table, race, save_figure, seconds
from matrices import true_error
from peers import PEERS, Factors, Setting

PATIENCE = 2
"""A peer is stopped at this many times the fastest so far, and shown as a dash."""


def meets(case: Case, factors: Factors) -> bool:
    u, s, vh = factors
    return true_error(case.a, u * s, vh) <= case.rtol


def timed(
    case: Case, setting: Setting, finished: Callable[[], object] = bool
) -> tuple[float, bool]:
    """The time of one run, and whether it meets the tolerance."""
    start = time.perf_counter()
    try:
        factors = setting.run()
    except (np.linalg.LinAlgError, ValueError):
        return 0, False
    elapsed = time.perf_counter() - start
    finished()
    return elapsed if elapsed > 0.05 else seconds(setting.run), meets(case, factors)


def attempt(case: Case, setting: Setting, limit: float) -> tuple[float, bool]:
    """The same. A peer that does not sketch runs in a child, which ends itself after `limit`."""
    if setting.work:
        return timed(case, setting)
    context = multiprocessing.get_context("fork")
    outcome = context.Array("d", [math.inf, 0])

    def child() -> None:
        signal.setitimer(signal.ITIMER_REAL, limit)
        outcome[:] = timed(case, setting, lambda: signal.setitimer(signal.ITIMER_REAL, 0))

    process = context.Process(target=child)
    process.start()
    process.join()
    return outcome[0], bool(outcome[1])


def cheapest(case: Case, settings: list[Setting], limit: float) -> tuple[float, Setting | None]:
    """Bisects each family for its first setting that succeeds, while that could be fastest."""
    best, chosen = math.inf, None
    for _, group in itertools.groupby(settings, lambda setting: setting.family):
        family = [s for s in group if chosen is None or s.work <= 1.1 * chosen.work]
        while family:
            middle = len(family) // 2 if family[0].work else 0
            elapsed, succeeded = attempt(case, family[middle], limit)
            if succeeded and elapsed < best:
                best, chosen = elapsed, family[middle]
            family = family[:middle] if succeeded or elapsed >= best else family[middle + 1 :]
    return best, chosen


def measure(case: Case) -> tuple[dict[str, float], str, int]:
    """Times, the fastest peer's setting, and lowspan's rank. Every timed result is checked."""
    times: dict[str, float] = {}
    settings = {}
    for name, peer in PEERS.items():
        limit = max(PATIENCE * min(times.values(), default=math.inf), 0.5)
        elapsed, setting = cheapest(case, list(peer(case.a, int(1.05 * case.optimal_rank))), limit)
        if setting is not None:
            times[name], settings[name] = elapsed, setting
    # Only peers that could be the fastest are timed again.
    settings = {name: settings[name] for name in times if times[name] < 1.5 * min(times.values())}

    ours = lowspan.svd(case.a, rtol=case.rtol)
    results: dict[str, Factors] = {"lowspan": (ours.U, ours.s, ours.Vh)}

    def kept(name: str) -> None:
        results[name] = settings[name].run()

    basis = np.ascontiguousarray(ours.U[:, : case.optimal_rank].T)
    entries: dict[str, Callable[[], object]] = {name: partial(kept, name) for name in settings}
    entries["lowspan"] = partial(lowspan.svd, case.a, rtol=case.rtol)
    entries["QᵀA"] = partial(np.matmul, basis, case.a)
    times |= race(entries)
    for name, factors in results.items():
        if not meets(case, factors):
            raise RuntimeError(f"{name} misses the tolerance on {case.name}")
    return times, settings[min(settings, key=times.__getitem__)].label, ours.rank


def fastest_peer(times: dict[str, float]) -> str:
    return min((name for name in PEERS if name in times), key=times.__getitem__)


def main() -> None:
    summary, details, speedups = [], [], {}
    for case in all_cases():
        times, setting, rank = measure(case)
        peer = fastest_peer(times)
        speedups[case.name] = times[peer] / times["lowspan"]
        print(f"{case.name}: {speedups[case.name]:.2f}×", flush=True)
        summary.append(
            [
                case.name,
                case.rtol,
                f"{rank} ({case.optimal_rank})",
                f"{peer}: {setting}",
                speedups[case.name],
                times["lowspan"] / times["QᵀA"],
            ]
        )
        details.append([case.name, *(times.get(name, "–") for name in ("lowspan", *PEERS))])
    header = [
        "Case",
        "rtol",
        "Rank (optimal)",
        "Fastest peer",
        "Its time over ours",
        "Ours over QᵀA",
    ]
    print_table(header, summary)
    print_table(["Seconds", "lowspan", *PEERS], details)
    print(f"\nGeometric mean: {statistics.geometric_mean(speedups.values()):.2f}×")

    figure, (axes,) = new_figure(1, 7.5, 4.4)
    axes.bar_label(axes.barh(list(speedups), list(speedups.values())), fmt="%.1f×", padding=2)
    axes.axvline(1, color="black", lw=1)
    axes.margins(x=0.1)
    axes.invert_yaxis()
    axes.set(xlabel="time of the fastest peer, told the rank, over that of lowspan.svd")
    save_figure(figure, "speedup")
