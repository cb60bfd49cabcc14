"""The factorizations."""

from typing import Any, Unpack

from lowspan import _core
from lowspan._arrays import Array, native_input
from lowspan._options import Options, native_options
from lowspan._qb import QB
from lowspan._results import SVD, Eigh, Report, warn_if_missed


def qb(A: Any, **options: Unpack[Options]) -> QB:
    """Finds A ≈ Q @ B, with orthonormal Q, to a tolerance or at a fixed rank.

    Keyword Args:
        rtol, atol: Stop at ‖A − QB‖ ≤ max(atol, rtol·‖A‖).
        rank: A fixed rank instead of a tolerance; clamped to min(m, n).
        max_rank: A cap for tolerance mode.
        norm: "fro" (default) or "spectral".
        sampling: "auto" (default), "gaussian" or "krylov".
        power_iters: Power steps per Gaussian block; 0 by default.
        block_size: The panel width; chosen from the shape by default.
        seed: The same seed gives the same result; 0 by default.
        overwrite: Allow B to be built in A's memory. Otherwise A is never changed.
        threads: CPU threads; the OpenMP setting by default.
        progress: True for a bar, or a function of a `Progress` that returns False to cancel.

    A tolerance that cannot be met gives the best result found, and a `ToleranceWarning`.
    """
    a, family = native_input(A)
    with native_options(options) as native:
        result = QB(_core.qb(a, native), family)
    warn_if_missed(result)
    return result


def range_finder(A: Any, **options: Unpack[Options]) -> Array:
    """Finds an orthonormal Q with A ≈ Q @ Qᴴ @ A, without storing B. Takes the keywords of `qb`."""
    a, family = native_input(A)
    with native_options(options) as native:
        report, q = _core.range_finder(a, native)
    warn_if_missed(Report(**report))
    return family.matrix(q)


def svd(A: Any, **options: Unpack[Options]) -> SVD:
    """Finds the truncated SVD of nearly the smallest rank that meets the tolerance.

    With `rank`, iterates until that many singular values have settled. Takes the keywords of `qb`.
    """
    a, family = native_input(A)
    with native_options(options) as native:
        report, u, s, vh = _core.svd(a, native)
    result = SVD(**report, U=family.matrix(u), s=family.real_vector(s), Vh=family.matrix(vh))
    warn_if_missed(result)
    return result


def eigh(A: Any, **options: Unpack[Options]) -> Eigh:
    """Finds the eigenpairs of largest magnitude of a Hermitian matrix, as `svd` does for any."""
    a, family = native_input(A)
    with native_options(options) as native:
        report, w, v = _core.eigh(a, native)
    result = Eigh(**report, w=family.real_vector(w), V=family.matrix(v))
    warn_if_missed(result)
    return result
