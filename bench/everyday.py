"""Everyday calls beside the fastest peer of equal accuracy. A ratio below 1 is a loss."""

from statistics import geometric_mean

from cases import selected
from contest import HEADER, measure
from everyday_cases import CORE, FURTHER
from harness import print_table
from pca_peers import HAS_INTELEX


def main(only: str = "") -> int:
    """Returns the number of cases that miss their accuracy."""
    if not HAS_INTELEX:
        print("scikit-learn-intelex is not installed, so PCA is measured without it.")
    outcomes = {case.name: measure(case) for case in selected(CORE + FURTHER, only)}
    print_table(["Case", *HEADER], [[name, *x.cells()] for name, x in outcomes.items()])

    if fits := [case.name for case in CORE if case.call == "PCA" and case.name in outcomes]:
        libraries = list(outcomes[fits[0]].peers)
        print_table(
            ["Estimator", "Components", *(f"{library} over ours" for library in libraries)],
            [[x, outcomes[x].rank, *map(outcomes[x].ratio, libraries)] for x in fits],
        )

    ratios = {name: outcome.ratio() for name, outcome in outcomes.items()}
    print(f"\nGeometric mean of all {len(ratios)} cases: {geometric_mean(ratios.values()):.2f}×")
    if core := [ratios[case.name] for case in CORE if case.name in ratios]:
        print(f"Geometric mean of the {len(core)} core cases: {geometric_mean(core):.2f}×")
    lowest = min(ratios, key=ratios.__getitem__)
    print(f"Lowest: {ratios[lowest]:.2f}× on {lowest}")
    return sum(bool(outcome.misses) for outcome in outcomes.values())
