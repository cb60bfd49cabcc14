"""The paper's stability experiment: 1024², σ from 1 to 1e-14, float32, blocks of 64."""

import numpy as np

import baselines
import lowspan
from harness import new_figure, print_table, save_figure
from matrices import Matrix, spectrum, synthetic

SIZE, BLOCK = 1024, 64


def quality(a: Matrix, q: Matrix) -> tuple[float, float]:
    """‖A − QQᵀA‖ in the Frobenius norm and ‖QᵀQ − I‖₂, in float64."""
    a, q = a.astype(np.float64), q.astype(np.float64)
    loss = np.linalg.norm(q.T @ q - np.eye(q.shape[1]), 2)
    return float(np.linalg.norm(a - q @ (q.T @ a))), float(loss)


def main() -> None:
    a = synthetic(SIZE, SIZE, "1 to 1e-14").astype(np.float32)
    omega = baselines.gaussian_columns(SIZE, SIZE)
    ranks = range(BLOCK, SIZE + 1, BLOCK)

    # Each row: true residual, loss of orthogonality, and the stopping rule's figure.
    curves: dict[str, list[tuple[float, float, float]]] = {}
    for name, again in (("Gram-Schmidt", False), ("Gram-Schmidt, reorthogonalized", True)):
        steps = baselines.gram_schmidt(a, omega, BLOCK, again)
        curves[name] = [(*quality(a, step.basis), step.stopping_error) for step in steps]
    ours = lowspan.qb(a.copy(), rank=0, sampling="gaussian", block_size=BLOCK, overwrite=True)
    curves["lowspan"] = [(*quality(a, ours.extend(rank=rank).Q), ours.error) for rank in ranks]
    subtracted = [step.stopping_error for step in baselines.householder(a, omega, BLOCK)]

    print_table(
        ["Method", "Largest ‖QᵀQ − I‖₂", "Residual at full rank", "Its rule's figure there"],
        [[name, max(row[1] for row in rows), *rows[-1][::2]] for name, rows in curves.items()],
    )
    print_table(
        ["Rank", "True residual", "lowspan's rule", "The paper's √E"],
        [[k, *row[::2], e] for k, row, e in zip(ranks, curves["lowspan"], subtracted, strict=True)],
    )

    figure, (left, right) = new_figure(2, 11, 4.4)
    for name, rows in curves.items():
        true, loss, rule = zip(*rows, strict=True)
        (line,) = left.semilogy(ranks, true, label=f"{name}: true")
        left.semilogy(ranks, rule, "o", color=line.get_color(), ms=4, label="its stopping rule")
        right.semilogy(ranks, loss, "o-", ms=4, label=name)
    left.semilogy(ranks, subtracted, "x", color="C3", label="the paper's √E, by subtraction")
    tails = np.sqrt(np.cumsum(spectrum("1 to 1e-14", SIZE)[::-1] ** 2)[::-1])
    left.semilogy(tails, ":", color="black", label="optimal, before rounding to float32")
    left.set(xlabel="rank", ylabel="‖A − QQᵀA‖ (Frobenius)", ylim=(1e-8, 1e3), title="(a) Residual")
    right.axhline(np.finfo(np.float32).eps, ls=":", color="black", label="float32 eps")
    right.set(xlabel="rank", ylabel="‖QᵀQ − I‖₂", title="(b) Loss of orthogonality")
    left.legend(fontsize=7.5, loc="center right")
    right.legend(fontsize=8, loc="center right")
    save_figure(figure, "stability")
