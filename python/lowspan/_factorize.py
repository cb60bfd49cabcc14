"""The factorizations."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Unpack

from lowspan import _core
from lowspan._arrays import Array, Family
from lowspan._comm import native_comm, together
from lowspan._inputs import native_input, native_weights
from lowspan._options import Options, native_options
from lowspan._qb import QB
from lowspan._results import PCA, POD, SVD, Eigh, Report, warn_if_missed

_MATRICES = {"U", "V", "Vh"}
_REAL_VECTORS = {"s", "w", "residuals", "explained_variance", "explained_variance_ratio"}


@contextmanager
def _prepared(
    matrix: Any, options: Options, name: str = "A", hermitian: bool = False
) -> Iterator[tuple["_core.Input", _core.Options, Family]]:
    comm = native_comm(options.get("comm"), matrix, options.get("device"))
    with ExitStack() as stack:
        with together(comm):
            native = native_options(options, stack)
            on_host = native.device in ("", "cpu")
            a, family = native_input(matrix, name, hermitian=hermitian, may_stream=on_host)
        if comm:
            native.comm = comm
        yield a, native, family


def _in_family(fields: dict[str, Any], family: Family) -> dict[str, Any]:
    for name, value in fields.items():
        if name in _MATRICES:
            fields[name] = family.matrix(value)
        elif name in _REAL_VECTORS and value is not None:
            fields[name] = family.real_vector(value)
        elif name == "mean":
            fields[name] = family.vector(value)
    return fields


def qb(A: Any, **options: Unpack[Options]) -> QB:
    """Finds A ≈ Q @ B, with orthonormal Q, to a tolerance or at a fixed rank.

    A is an array or tensor, a sparse matrix, a `LinearOperator`, a memory map or an h5py data set.

    Keyword Args:
        rtol, atol: Stop at ‖A − QB‖ ≤ max(atol, rtol·‖A‖).
        variance: The share of ‖A‖² to keep, in place of rtol = √(1 − variance).
        rank: A fixed rank instead of a tolerance; clamped to min(m, n).
        max_rank: A cap for tolerance mode.
        norm: "fro" (default) or "spectral".
        sampling: "auto" (default), "gaussian" or "krylov".
        power_iters: Power steps per Gaussian block; 0 by default.
        block_size: The panel width; chosen from the shape by default.
        seed: The same seed gives the same result; 0 by default.
        overwrite: Allow B to be built in A's memory. Otherwise A is never changed.
        threads: CPU threads; the OpenMP setting by default.
        device: "cpu", "cuda[:i]" or "opencl[:i]"; where A lives by default.
        schedule: "auto" (default), "sequential" or "overlapped".
        device_panels: Factor the panels of `qb` with cuSOLVER, as `svd` always does on CUDA.
        timeline: A file for a timeline of the run, which Perfetto opens.
        comm: An mpi4py communicator or a torch process group; A is this process's rows.
        progress: True for a bar, or a function of a `Progress` that returns False to cancel.

    A tolerance that cannot be met gives the best result found, and a `ToleranceWarning`.
    """
    with _prepared(A, options) as (a, native, family):
        result = QB(_core.qb(a, native), family, native.comm)
    warn_if_missed(result)
    return result


def range_finder(A: Any, **options: Unpack[Options]) -> Array:
    """Finds an orthonormal Q with A ≈ Q @ Qᴴ @ A, without storing B. Takes the keywords of `qb`."""
    with _prepared(A, options) as (a, native, family):
        report, q = _core.range_finder(a, native)
    warn_if_missed(Report(**report))
    return family.matrix(q)


def decompose(
    A: Any, *, max_basis: int | None = None, method: str | None = None, **options: Unpack[Options]
) -> tuple[SVD, str]:
    """`svd` for the package's own use: with no warning, and with the name of the method.

    The search ends after `max_basis` vectors, converged or not, and tries `method` first.
    """
    return _decomposed(A, options, max_basis, method)


def _decomposed(
    a: Any, options: Options, max_basis: int | None = None, method: str | None = None
) -> tuple[SVD, str]:
    with _prepared(a, options) as (given, native, family):
        fields, chosen = _core.svd(given, native, max_basis, method)
        return SVD(**_in_family(fields, family)), chosen


def svd(A: Any, **options: Unpack[Options]) -> SVD:
    """Finds the truncated SVD of nearly the smallest rank that meets the tolerance.

    With `rank`, iterates until that many singular values are estimated to be within 0.1%. For
    accurate vectors give `residual_tol`, which each of the result's `residuals` then meets. Takes
    the keywords of `qb` too.
    """
    result = _decomposed(A, options)[0]
    warn_if_missed(result)
    return result


def eigh(A: Any, **options: Unpack[Options]) -> Eigh:
    """Finds the eigenpairs of largest magnitude of a Hermitian matrix, as `svd` does for any.

    With `rank`, `residual_tol` defaults to 1e-7, or 2e-6 in single precision, as far as rounding
    allows.
    """
    with _prepared(A, options, hermitian=True) as (a, native, family):
        result = Eigh(**_in_family(_core.eigh(a, native), family))
    warn_if_missed(result)
    return result


def principal_components(x: Any, scores: bool, options: Options) -> PCA:
    """`pca` with no warning."""
    with _prepared(x, options, "X") as (given, native, family):
        return PCA(**_in_family(_core.pca(given, native, scores), family))


def pca(X: Any, *, scores: bool = True, **options: Unpack[Options]) -> PCA:
    """Finds the principal components of the rows of X, whose centred form is never made.

    `variance` is the share of the variance to keep; other tolerances and the errors refer to the
    centred matrix. With `scores=False` it is faster, and U has no columns. Takes the keywords of
    `svd`.
    """
    result = principal_components(X, bool(scores), options)
    warn_if_missed(result)
    return result


def pod(snapshots: Any, *, weights: Any = None, **options: Unpack[Options]) -> POD:
    """Finds the proper orthogonal decomposition of a snapshot in each column.

    `weights` is a vector, or a mass matrix W of any kind. The modes are orthonormal in its inner
    product, and errors are in the norm √trace(RᴴWR). Takes the keywords of `svd`.
    """
    with _prepared(snapshots, options, "snapshots") as (a, native, family):
        with together(native.comm):
            w = None if weights is None else native_weights(weights, family)
        fields = _core.svd(a, native, None, None)[0] if w is None else _core.pod(a, w, native)
        result = POD(**_in_family(fields, family))
    warn_if_missed(result)
    return result
