"""Judges results in float64, by the same standard for lowspan and for its peers."""

from typing import Any

import numpy as np
import scipy.sparse

from cases import Case
from matrices import Matrix, true_error
from tuning import Factors

VALUE_RTOL = 1e-3


def value_error(case: Case, s: Matrix) -> float:
    """The largest relative error of the leading singular values, which may come in any order."""
    if len(s) != case.rank:
        return np.inf
    return float(np.max(np.abs(np.sort(np.abs(s))[::-1] / case.values[: case.rank] - 1)))


def _sparse_error(a: Any, mean: Matrix, left: Matrix, right: Matrix) -> float:
    """With X = A − mean, ‖X − L·R‖² = ‖X‖² − 2·⟨L, X·Rᵀ⟩ + ⟨LᵀL, R·Rᵀ⟩ needs no dense X."""
    squares = a.data @ a.data - a.shape[0] * (mean @ mean)
    cross = np.vdot(left, a @ right.T - mean @ right.T)
    return float(np.sqrt(1 + (np.vdot(left.T @ left, right @ right.T) - 2 * cross) / squares))


def relative_error(case: Case, factors: Factors) -> float:
    """The Frobenius error. An estimator has no left factor, so its projection is judged."""
    u, s, vh = (np.asarray(factor, np.float64) for factor in factors)
    a = case.a
    if scipy.sparse.issparse(a):
        a = a.astype(np.float64)
        return _sparse_error(a, a.mean(axis=0) if case.centred else np.zeros(a.shape[1]), u * s, vh)
    if case.centred:
        a = a - a.mean(axis=0, dtype=np.float64)
    return true_error(a, a @ vh.T if case.call == "PCA" else u * s, vh)


def meets(case: Case, factors: Factors) -> bool:
    if case.rank:
        return value_error(case, factors[1]) <= VALUE_RTOL
    return relative_error(case, factors) <= case.rtol


def misses(case: Case, factors: Factors, reported: float, is_bound: bool = False) -> list[str]:
    """The promises that a result of lowspan breaks. `reported` is its relative error."""
    found = []
    s, error = factors[1], relative_error(case, factors)
    if case.rank and not (off := value_error(case, s)) <= VALUE_RTOL:
        found.append(f"a value is off by {off:.3%}")
    if case.rtol and not error <= case.rtol:
        found.append(f"the error is {error:.6g}")
    if case.rtol and len(s) > 1.02 * case.optimal_rank + 1:
        found.append(f"rank {len(s)} for an optimal {case.optimal_rank}")
    slack = max(0.01 * error, 20 * float(np.finfo(s.dtype).eps))
    if not (error - reported if is_bound else abs(error - reported)) <= slack:
        found.append(f"reports {reported:.4g} for an error of {error:.4g}")
    return found


def residual(a: Any, factors: Factors) -> float:
    """The largest of ‖A·v − σ·u‖ and ‖Aᵀ·u − σ·v‖ over |σ₁|. For eigenpairs u is v."""
    u, s, vh = (np.asarray(factor, np.float64) for factor in factors)
    norms = [np.linalg.norm(r, axis=0) for r in (a @ vh.T - u * s, a.T @ u - vh.T * s)]
    return float(np.max(norms) / np.max(np.abs(s)))
