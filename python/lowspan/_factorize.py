"""The factorizations."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar, Unpack

from lowspan import _core
from lowspan._arrays import Array, Family
from lowspan._checks import flag
from lowspan._comm import native_comm, together
from lowspan._help import lists_keywords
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
    matrix: Any,
    options: Options,
    name: str = "A",
    hermitian: bool = False,
    features: str = "columns",
) -> Iterator[tuple["_core.Input", _core.Options, Family]]:
    comm = native_comm(options.get("comm"), matrix, options.get("device"))
    samples = 1 if features == "rows" else 0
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


@lists_keywords(
    residual_tol=None, overwrite="Allow B to be built in A's memory. Otherwise A is never changed."
)
def qb(A: Any, **options: Unpack[Options]) -> QB:
    """Finds A ≈ Q @ B, with orthonormal Q, to a tolerance or at a fixed rank.

    A is an array or tensor, a sparse matrix, a `LinearOperator`, a data frame or a matrix on disk.
    The result unpacks as `Q, B`, reports its `rank` and `error`, and can be extended later.

    Example:
        >>> import numpy as np, lowspan
        >>> A = 1 / (1.0 + np.add.outer(np.arange(500), np.arange(400)))
        >>> f = lowspan.qb(A, rtol=1e-3)
        >>> Q, B = f.extend(rtol=1e-6)
        >>> print(f.converged, np.linalg.norm(A - Q @ B) <= 1e-6 * np.linalg.norm(A))
        True True
    """
    with _prepared(A, options) as (a, native, family):
        result = QB(_core.qb(a, native), family, native.comm)
    return _announced(result)


@lists_keywords(residual_tol=None, overwrite=None)
def range_finder(A: Any, **options: Unpack[Options]) -> Array:
    """Finds an orthonormal Q with A ≈ Q @ Qᴴ @ A, as `qb` does, and returns Q alone.

    A is an array or tensor, a sparse matrix, a `LinearOperator`, a data frame or a matrix on disk.

    Example:
        >>> import numpy as np, lowspan
        >>> A = 1 / (1.0 + np.add.outer(np.arange(500), np.arange(400)))
        >>> Q = lowspan.range_finder(A, rtol=1e-6)
        >>> print(np.linalg.norm(A - Q @ (Q.T @ A)) <= 1e-6 * np.linalg.norm(A))
        True
    """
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


@lists_keywords(device_panels=None)
def svd(A: Any, **options: Unpack[Options]) -> SVD:
    """Finds the truncated SVD A ≈ (U * s) @ Vh, of nearly the smallest rank that meets a tolerance.

    A is an array or tensor, a sparse matrix, a `LinearOperator`, a data frame or a matrix on disk.
    The result unpacks as `U, s, Vh`, and reports its `rank`, `error` and `rel_error`. With `rank`,
    each singular value is estimated to be within 0.1%. For accurate vectors, give `residual_tol`.

    Example:
        >>> import numpy as np, lowspan
        >>> A = 1 / (1.0 + np.add.outer(np.arange(500), np.arange(400)))
        >>> result = lowspan.svd(A, rtol=1e-3)
        >>> U, s, Vh = result
        >>> print(U.shape, Vh.shape, f"{result.rel_error:.4f}")
        (500, 7) (7, 400) 0.0003
    """
    return _announced(_decomposed(A, options)[0])


@lists_keywords(
    residual_tol="Iterate until each ‖A·v − λ·v‖ / |λ₁| is at most this. With `rank` it defaults "
    "to 1e-7, or to 2e-6 in single precision, as far as rounding allows.",
    missing=None,
    device_panels=None,
    comm=None,
)
def eigh(A: Any, **options: Unpack[Options]) -> Eigh:
    """Finds the eigenpairs of largest magnitude of a Hermitian matrix: A ≈ (V * w) @ Vᴴ.

    A is an array or tensor, a sparse matrix, a `LinearOperator`, a data frame or a matrix on disk.
    The result unpacks as `w, V`, and reports its `rank`, `error` and `residuals`.

    Example:
        >>> import numpy as np, lowspan
        >>> A = 1 / (1.0 + np.add.outer(np.arange(500), np.arange(500)))
        >>> w, V = lowspan.eigh(A, rank=3)
        >>> print(w.round(3), np.allclose(A @ V, V * w, atol=1e-6))
        [2.377 1.125 0.406] True
    """
    with _prepared(A, options, hermitian=True) as (a, native, family):
        result = Eigh(**in_family(_core.eigh(a, native), family))
    return _announced(result)


def principal_components(x: Any, scores: bool, options: Options, scale: bool = False) -> PCA:
    """`pca` with no warning."""
    with _prepared(x, options, "X") as (given, native, family):
        native.scale = scale
        return PCA(**in_family(_core.pca(given, native, scores), family))


@lists_keywords(
    scale="Give each column unit variance first; False by default.",
    scores="False saves time, and leaves U with no columns; True by default.",
    variance="The share of the variance to keep.",
    device_panels=None,
)
def pca(X: Any, *, scores: bool = True, scale: bool = False, **options: Unpack[Options]) -> PCA:
    """Finds the principal components of the rows of X: X ≈ mean + scores @ components.

    X is any matrix that `svd` takes. It is centred as it is read, so sparse data stay sparse, and
    the tolerance and the error refer to the centred matrix. The result also has
    `explained_variance` and `explained_variance_ratio`. Each component's entry of largest
    magnitude is real and positive.

    Example:
        >>> import numpy as np, lowspan
        >>> X = np.random.default_rng(0).standard_normal((1000, 50)) / np.arange(1, 51)
        >>> p = lowspan.pca(X, variance=0.9)
        >>> print(p.components.shape, p.scores.shape, f"{p.explained_variance_ratio.sum():.2f}")
        (6, 50) (1000, 6) 0.92
    """
    return _announced(principal_components(X, bool(scores), options, flag("scale", scale)))


@lists_keywords(
    weights="A weight for each row, or a dense, sparse or operator mass matrix W. The modes are "
    "then orthonormal in its inner product, the error is in the norm √trace(RᴴWR). With a "
    "matrix, the CPU does the work.",
    center="Subtract the mean snapshot, which the result has as `mean`; False by default.",
    missing='"raise" (default), or "drop" to leave out the rows that have a NaN or a mask.',
    device_panels=None,
)
def pod(
    snapshots: Any, *, weights: Any = None, center: bool = False, **options: Unpack[Options]
) -> POD:
    """Finds the proper orthogonal decomposition (POD): snapshots ≈ modes @ coefficients.

    Each column is one snapshot. With `center=True`, as for EOFs, snapshots − mean[:, None] is
    factored. Each mode's entry of largest magnitude is real and positive.

    Example:
        >>> import numpy as np, lowspan
        >>> x, t = np.linspace(0, 1, 200), np.linspace(0, 1, 50)
        >>> wave = np.sin(2 * np.pi * np.subtract.outer(x, t))
        >>> p = lowspan.pod(wave, rtol=1e-6, weights=np.gradient(x))
        >>> print(p.modes.shape, p.coefficients.shape)
        (200, 2) (2, 50)
    """
    with _prepared(snapshots, options, "snapshots", features="rows") as (a, native, family):
        with together(native.comm):
            native.center = flag("center", center)
            drops = options.get("missing") == "drop"
            w = None if weights is None else native_weights(weights, family, drops)
        # A process may have no rows, and so no flags.
        fields: dict[str, Any] = ({"kept": []} if drops else {}) | _core.pod(a, w, native)
        result = POD(**in_family(fields, family))
    return _announced(result)
