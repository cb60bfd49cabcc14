"""The factorizations."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar, Unpack

from lowspan import _core
from lowspan._arrays import Array, Family
from lowspan._checks import flag
from lowspan._comm import native_comm, together
from lowspan._inputs import native_input, native_weights
from lowspan._options import Options, native_options
from lowspan._qb import QB
from lowspan._results import (
    PCA,
    POD,
    SVD,
    Eigh,
    Report,
    in_family,
    warn_if_dropped,
    warn_if_missed,
)

_GAPS = re.compile(r"\b(the matrix|A|X|snapshots) has (NaN|masked entries)")
_Result = TypeVar("_Result", bound=Report)


@contextmanager
def _advising(lines: str) -> Iterator[None]:
    """An error about missing entries gains the keyword that leaves them out."""
    try:
        yield
    except ValueError as error:
        if _GAPS.search(str(error)):
            error.args = (f'{error}; missing="drop" leaves out the {lines} that have any',)
        raise


@contextmanager
def _prepared(
    matrix: Any, options: Options, name: str = "A", hermitian: bool = False
) -> Iterator[tuple["_core.Input", _core.Options, Family]]:
    comm = native_comm(options.get("comm"), matrix, options.get("device"))
    samples, features = (1, "rows") if name == "snapshots" else (0, "columns")
    with ExitStack() as stack:
        if not hermitian and not hasattr(matrix, "matvec"):
            stack.enter_context(_advising(features))
        with together(comm):
            native = native_options(options, stack)
            a, family = native_input(
                matrix,
                name,
                hermitian=hermitian,
                on_host=native.device in ("", "cpu"),
                dropped_along=samples if options.get("missing") == "drop" else None,
            )
        if comm:
            native.comm = comm
        yield a, native, family


def _announced(result: _Result) -> _Result:
    warn_if_dropped(result)
    warn_if_missed(result)
    return result


def qb(A: Any, **options: Unpack[Options]) -> QB:
    """Finds A ≈ Q @ B, with orthonormal Q, to a tolerance or at a fixed rank.

    A is an array or tensor, a sparse matrix, a `LinearOperator`, a memory map or an h5py data set.

    Keyword Args:
        rtol, atol: Stop at ‖A − QB‖ ≤ max(atol, rtol·‖A‖).
        variance: The share of ‖A‖² to keep, in place of rtol = √(1 − variance).
        rank: A fixed rank instead of a tolerance; clamped to min(m, n).
        max_rank: A cap for tolerance mode.
        missing: "raise" (default), or "drop" to leave out the columns that have a NaN or a mask.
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
    return _announced(result)


def range_finder(A: Any, **options: Unpack[Options]) -> Array:
    """Finds an orthonormal Q with A ≈ Q @ Qᴴ @ A, without storing B. Takes the keywords of `qb`."""
    with _prepared(A, options) as (a, native, family):
        report, q = _core.range_finder(a, native)
    _announced(Report(**in_family(report, family)))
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
        return SVD(**in_family(fields, family)), chosen


def svd(A: Any, **options: Unpack[Options]) -> SVD:
    """Finds the truncated SVD of nearly the smallest rank that meets the tolerance.

    With `rank`, iterates until that many singular values are estimated to be within 0.1%. For
    accurate vectors give `residual_tol`, which each of the result's `residuals` then meets. Takes
    the keywords of `qb` too.
    """
    return _announced(_decomposed(A, options)[0])


def eigh(A: Any, **options: Unpack[Options]) -> Eigh:
    """Finds the eigenpairs of largest magnitude of a Hermitian matrix, as `svd` does for any.

    With `rank`, `residual_tol` defaults to 1e-7, or 2e-6 in single precision, as far as rounding
    allows.
    """
    with _prepared(A, options, hermitian=True) as (a, native, family):
        result = Eigh(**in_family(_core.eigh(a, native), family))
    return _announced(result)


def principal_components(x: Any, scores: bool, options: Options, scale: bool = False) -> PCA:
    """`pca` with no warning."""
    with _prepared(x, options, "X") as (given, native, family):
        native.scale = scale
        return PCA(**in_family(_core.pca(given, native, scores), family))


def pca(X: Any, *, scores: bool = True, scale: bool = False, **options: Unpack[Options]) -> PCA:
    """Finds the principal components of the rows of X, whose centred form is never made.

    `variance` is the share of the variance to keep; other tolerances and the errors refer to the
    centred matrix. With `scores=False` it is faster, and U has no columns. `scale=True` gives each
    column unit variance first. Takes the keywords of `svd`.
    """
    return _announced(principal_components(X, bool(scores), options, flag("scale", scale)))


def pod(snapshots: Any, *, weights: Any = None, **options: Unpack[Options]) -> POD:
    """Finds the proper orthogonal decomposition of a snapshot in each column.

    `weights` is a vector, or a mass matrix W of any kind. The modes are orthonormal in its inner
    product, and errors are in the norm √trace(RᴴWR). Takes the keywords of `svd`.
    """
    with _prepared(snapshots, options, "snapshots") as (a, native, family):
        with together(native.comm):
            drops = options.get("missing") == "drop"
            w = None if weights is None else native_weights(weights, family, drops)
        result = POD(**in_family(_core.pod(a, w, native), family))
    return _announced(result)
