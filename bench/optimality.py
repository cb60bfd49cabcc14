"""The rank that `svd` returns with default options, over 10 seeds."""

import lowspan
from cases import selected
from compare_cases import CASES
from harness import print_table
from matrices import true_error


def main() -> None:
    rows = []
    for case in selected(CASES):
        ranks, errors = [], []
        for seed in range(10):
            result = lowspan.svd(case.a, rtol=case.rtol, seed=seed)
            ranks.append(result.rank)
            errors.append(true_error(case.a, result.U * result.s, result.Vh) / case.rtol)
        span = f"{min(ranks)} to {max(ranks)}"
        allowed = int(1.02 * case.optimal_rank + 1)
        rows.append([case.name, case.optimal_rank, span, allowed, f"{max(errors):.6f}"])
    print_table(["Case", "Optimal", "Returned", "1.02× + 1", "Largest error over rtol"], rows)
