"""What factorizations return."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from lowspan._arrays import Array, Family
from lowspan._warnings import warn


class ToleranceWarning(UserWarning):
    """The tolerance could not be met; the result is the best that was found."""


@dataclass(eq=False)
class Report:
    """What every factorization says of itself.

    `converged` means that the true residual of the returned factors meets the tolerance. `error`
    is that residual, within 1% or 20·eps·‖A‖; if `error_is_bound`, it is an upper bound that fails
    with probability at most 1e-10. `history` has (rank, Frobenius error) after each block. With
    `missing="drop"`, `kept` says of each feature whether it was kept.
    """

    rank: int
    error: float
    rel_error: float
    converged: bool
    status: Literal["converged", "max_rank", "rounding_floor", "cancelled", "truncated"]
    error_is_bound: bool
    history: list[tuple[int, float]] = field(repr=False)
    # A result that was pickled without a field finds the default on its class.
    kept: Array | None = field(default=None, repr=False, kw_only=True)


SCALAR_FIELDS = ("rank", "error", "rel_error", "converged", "status", "error_is_bound")


@dataclass(eq=False)
class SVD(Report):
    """A ≈ (U * s) @ Vh, with s decreasing. Unpacks as `U, s, Vh`.

    With `residual_tol`, `residuals` has max(‖A·v − σ·u‖, ‖Aᴴ·u − σ·v‖) / σ₁ for each triplet.
    """

    U: Array = field(repr=False)
    s: Array = field(repr=False)
    Vh: Array = field(repr=False)
    residuals: Array | None = field(default=None, repr=False, kw_only=True)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.U, self.s, self.Vh))


@dataclass(eq=False)
class PCA(SVD):
    """X ≈ mean + scores @ components, with a sample in each row of X.

    With `scale=True`, `scale` has the standard deviations, and (X − mean) / scale is factored.
    """

    mean: Array = field(repr=False)
    explained_variance: Array = field(repr=False)
    explained_variance_ratio: Array = field(repr=False)
    total_variance: float
    scale: Array | None = field(default=None, repr=False, kw_only=True)

    @property
    def components(self) -> Array:
        """One orthonormal row for each component: Vh."""
        return self.Vh

    @property
    def scores(self) -> Array:
        """The samples' coordinates: U * s."""
        if self.U.shape[1] != self.rank:
            raise AttributeError(
                "there are no scores after scores=False or from a stream; they are "
                "(X - mean) @ Vh.conj().T"
            )
        return self.U * self.s


@dataclass(eq=False)
class POD(SVD):
    """snapshots ≈ modes @ coefficients.

    With `center=True`, `mean` is the mean snapshot, and snapshots − mean[:, None] is factored.
    Otherwise it is the number 0.
    """

    mean: Array = field(default=0.0, repr=False, kw_only=True)

    @property
    def modes(self) -> Array:
        """One column for each mode, orthonormal in the weighted inner product: U."""
        return self.U

    @property
    def coefficients(self) -> Array:
        """One column for each snapshot: s[:, None] * Vh."""
        return self.s[:, None] * self.Vh


@dataclass(eq=False)
class Eigh(Report):
    """A ≈ (V * w) @ Vᴴ, with |w| decreasing. Unpacks as `w, V`.

    With `rank` or `residual_tol`, `residuals` has ‖A·v − λ·v‖ / |λ₁| for each pair.
    """

    w: Array = field(repr=False)
    V: Array = field(repr=False)
    residuals: Array | None = field(default=None, repr=False, kw_only=True)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.w, self.V))


_MATRICES = {"U", "V", "Vh"}
_REAL_VECTORS = {"s", "w", "residuals", "explained_variance", "explained_variance_ratio", "scale"}


def in_family(fields: dict[str, Any], family: Family) -> dict[str, Any]:
    """The fields that the compiled module has returned, as the input's kind of array."""
    for name, value in fields.items():
        if name in _MATRICES:
            fields[name] = family.matrix(value)
        elif name in _REAL_VECTORS and value is not None:
            fields[name] = family.real_vector(value)
        elif name == "mean":
            fields[name] = family.vector(value)
        elif name == "kept":
            fields[name] = family.flags(value)
    return fields


_CAUSES = {
    "max_rank": "max_rank was reached first",
    "rounding_floor": "it is below the rounding floor of this precision",
    "truncated": "merged streams had already discarded more than atol, so use rtol or fewer",
}


def warn_if_missed(report: Report) -> None:
    if report.status in _CAUSES:
        found = f"the relative error is {report.rel_error:.3g} at rank {report.rank}"
        residuals = getattr(report, "residuals", None)
        if residuals is not None and report.rank:
            found += f", and the largest residual is {float(residuals.max()):.3g}"
        missed = f"the tolerance is not met: {_CAUSES[report.status]}"
        warn(f"{missed}; {found}", ToleranceWarning, topic=missed)


def warn_if_dropped(report: Report) -> None:
    flags = [] if report.kept is None else report.kept.tolist()
    if dropped := flags.count(False):
        lines = "rows" if isinstance(report, POD) else "columns"
        fact = f"{lines} have missing entries, and were left out"
        warn(f"{dropped} of {len(flags)} {fact}", topic=fact)
