"""`svd` with a tolerance beside peers that are told 1.05 times the optimal rank."""

import itertools
import math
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


def meets(case: Case, factors: Factors) -> bool:
    u, s, vh = factors
    return true_error(case.a, u * s, vh) <= case.rtol


def attempt(case: Case, setting: Setting) -> tuple[float, bool]:
    """The time of one run, and whether it meets the tolerance."""
    start = time.perf_counter()
    try:
        factors = setting.run()
    except (np.linalg.LinAlgError, ValueError):
        return 0, False
    elapsed = time.perf_counter() - start
    return elapsed if elapsed > 0.05 else seconds(setting.run), meets(case, factors)


def cheapest(case: Case, settings: list[Setting]) -> tuple[float, Setting | None]:
    """Bisects each family for its first setting that succeeds, unless that cannot be the fastest."""
    best: tuple[float, Setting | None] = math.inf, None
    for _, group in itertools.groupby(settings, lambda setting: setting.family):
        family = list(group)
        while family:
            middle = (len(family) - 1) // 3
            elapsed, succeeded = attempt(case, family[middle])
            if succeeded and elapsed < best[0]:
                best = elapsed, family[middle]
            family = family[:middle] if succeeded or elapsed > best[0] else family[middle + 1 :]
            if not succeeded and elapsed > best[0]:
                break
    return best


def measure(case: Case) -> tuple[dict[str, float], str, int]:
    """Times, the fastest peer's setting, and lowspan's rank. Every timed result is checked."""
    ours = lowspan.svd(case.a, rtol=case.rtol)
    found = {
        name: cheapest(case, list(peer(case.a, int(1.05 * case.optimal_rank))))
        for name, peer in PEERS.items()
    }
    times = {name: elapsed for name, (elapsed, setting) in found.items() if setting}
    # Only peers that could be the fastest are timed again.
    settings = {
        name: setting
        for name, (elapsed, setting) in found.items()
        if setting and elapsed < 1.6 * min(times.values())
    }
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
        details.append([case.name, *(times.get(name, "misses") for name in ("lowspan", *PEERS))])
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
    axes.invert_yaxis()
    axes.set(xlabel="time of the fastest peer, told the rank, over that of lowspan.svd")
    save_figure(figure, "speedup")
