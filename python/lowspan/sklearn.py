"""scikit-learn's `PCA`, `IncrementalPCA` and `TruncatedSVD`, fitted by lowspan."""

import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

try:
    from sklearn import decomposition
    from sklearn.utils import assert_all_finite, check_random_state
    from sklearn.utils._param_validation import Interval, RealNotInt
    from sklearn.utils.extmath import svd_flip
    from sklearn.utils.validation import validate_data
except ImportError as _error:
    raise ImportError(
        "lowspan.sklearn needs scikit-learn 1.6 or later: pip install 'lowspan[sklearn]'"
    ) from _error

from lowspan import _factorize
from lowspan._arrays import require_unmasked
from lowspan._holders import entries_of
from lowspan._incremental import Incremental
from lowspan._options import Options
from lowspan._results import warn_if_missed
from lowspan._sparse import is_sparse

__all__ = ["PCA", "IncrementalPCA", "TruncatedSVD"]


def _unmasked(X: Any) -> Any:
    """scikit-learn would read the values under a mask. It checks frames, and needs their names."""
    if is_sparse(X) or hasattr(X, "columns"):
        return X
    entries = entries_of(X, "X")
    require_unmasked(entries, "X")
    return entries if np.ma.isMaskedArray(entries) else X


def _validated(estimator: Any, X: Any, reset: bool = True) -> Any:
    """Integers are left as they are, since lowspan reads them as float64 without a copy."""
    estimator._validate_params()
    X = _unmasked(X)
    whole_numbers = isinstance(X, np.ndarray) and X.dtype.kind in "iu"
    return validate_data(
        estimator,
        X,
        accept_sparse=("csr", "csc"),
        dtype=None if whole_numbers else [np.float64, np.float32],
        ensure_all_finite=False,
        reset=reset,
    )


@contextmanager
def _finite(X: Any) -> Iterator[None]:
    """The factorization finds a NaN or Inf, which saves a pass; the error is scikit-learn's."""
    try:
        yield
    except ValueError:
        assert_all_finite(X, input_name="X")
        raise


def _residual_tol(X: Any, solver: str, tol: float) -> float | None:
    """What makes the vectors at least as accurate as those of scikit-learn's solver."""
    floor = 32 * float(np.finfo(np.float32 if X.dtype == np.float32 else np.float64).eps)
    if solver in ("full", "covariance_eigh"):
        return floor
    # ARPACK is given tol² for XᵀX, relative to each eigenvalue and not to the largest.
    return max(tol**2 / 100, floor) if solver == "arpack" or tol > 0 else None


def _seed(random_state: Any) -> int:
    if random_state is None or isinstance(random_state, numbers.Integral):
        return int(random_state or 0)
    return int(check_random_state(random_state).randint(2**31 - 1))


class PCA(decomposition.PCA):  # type: ignore[misc]
    """Principal component analysis of dense, sparse or memory-mapped data.

    It has the parameters, attributes and methods of `sklearn.decomposition.PCA`. `n_components`
    may be a share of the variance for any kind of data, but not "mle". `random_state=None` means
    seed 0. The solvers "full", "covariance_eigh" and "arpack", and a `tol` above 0, set how
    accurate the components are; otherwise the variance of each of a count is found to 0.1%. X is
    never changed, so `copy` has no effect; nor have `iterated_power`, `n_oversamples` and
    `power_iteration_normalizer`.
    """

    def _target(self, most: int) -> Options:
        wanted = most if self.n_components is None else self.n_components
        if wanted == "mle":
            raise ValueError(
                "n_components is 'mle', but must be a count or a share of the variance"
            )
        if not isinstance(wanted, numbers.Integral):
            return {"variance": wanted}
        if int(wanted) > most:
            raise ValueError(
                f"n_components={wanted} must be between 0 and min(n_samples, n_features)={most}"
            )
        return {"rank": int(wanted)}

    def fit(self, X: Any, y: Any = None) -> Self:
        """Finds the components of the rows of X. `y` is ignored."""
        X = _validated(self, X)
        target, seed = self._target(min(X.shape)), _seed(self.random_state)
        target["residual_tol"] = _residual_tol(X, self.svd_solver, self.tol)
        with _finite(X):
            result = _factorize.principal_components(X, False, target | {"seed": seed})
        # An exact solver is as exact as rounding allows, which is no cause for a warning.
        if target["residual_tol"] is None:
            warn_if_missed(result)
        if result.rank == 0 and "variance" in target:
            # Constant data need no component, but the next step of a pipeline needs a feature.
            result = _factorize.pca(X, scores=False, seed=seed, rank=1)
        self.n_samples_ = X.shape[0]
        self.n_components_ = result.rank
        self.mean_ = result.mean
        self.components_ = result.components
        self.singular_values_ = result.s
        self.explained_variance_ = result.explained_variance
        self.explained_variance_ratio_ = result.explained_variance_ratio
        dropped = min(X.shape) - result.rank
        self.noise_variance_ = result.s.dtype.type(
            result.total_variance * result.rel_error**2 / dropped if dropped else 0
        )
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """The same as `fit(X).transform(X)`."""
        return self.fit(X).transform(X)

    def transform(self, X: Any) -> Any:
        """The scores of the rows of X."""
        return super().transform(_unmasked(X))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.array_api_support = False
        tags.input_tags.sparse = True
        return tags


class _Fit:
    """A stream, and the attributes that follow from it once one of them is asked for."""

    def __init__(self, stream: Incremental) -> None:
        self.stream = stream

    def __getstate__(self) -> dict[str, Any]:
        """The waiting rows are reduced, so that a stored model does not hold its training data."""
        return {"stream": self.stream.__copy__()._compact(), "attributes": self.attributes}

    @cached_property
    def attributes(self) -> dict[str, Any]:
        result, spreads = self.stream._result()
        warn_if_missed(result)
        if result.rank == 0:
            # Constant data need no component, but the next step of a pipeline needs a feature.
            zero = np.zeros(1, result.s.dtype)
            result.Vh = np.eye(1, len(spreads), dtype=zero.dtype)
            result.s = result.explained_variance = result.explained_variance_ratio = zero
        dropped = min(self.stream.rows, len(spreads)) - len(result.s)
        left = max(result.total_variance - result.explained_variance.sum(dtype=float), 0)
        left = min(left, result.total_variance * result.rel_error**2)
        return {
            "components_": result.components,
            "singular_values_": result.s,
            "explained_variance_": result.explained_variance,
            "explained_variance_ratio_": result.explained_variance_ratio,
            "mean_": result.mean,
            "var_": np.square(spreads) / self.stream.rows,
            "noise_variance_": result.s.dtype.type(left / dropped if dropped else 0),
            "n_components_": len(result.s),
        }


class _Fitted:
    """An attribute of the fit. One that the user has set hides it until the next batch."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        if "_fit" not in getattr(estimator, "__dict__", ()):
            raise AttributeError(f"there is no {self._name} before fit or partial_fit")
        return estimator._fit.attributes[self._name]


class IncrementalPCA(decomposition.IncrementalPCA):  # type: ignore[misc]
    """Principal component analysis of batches of rows, in one pass.

    It has the parameters, attributes and methods of `sklearn.decomposition.IncrementalPCA`.
    `n_components` may also be a share of the variance, which is then sure to be kept. A batch may
    be sparse, and may have any number of rows. The components are found when they are first used
    after a batch. X is never changed, so `copy` has no effect.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **decomposition.IncrementalPCA._parameter_constraints,
        "n_components": [
            Interval(numbers.Integral, 1, None, closed="left"),
            Interval(RealNotInt, 0, 1, closed="neither"),
            None,
        ],
    }

    components_, singular_values_, n_components_ = _Fitted(), _Fitted(), _Fitted()
    explained_variance_, explained_variance_ratio_ = _Fitted(), _Fitted()
    mean_, var_, noise_variance_ = _Fitted(), _Fitted(), _Fitted()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Finds the components of the rows of X, and forgets earlier ones. `y` is ignored."""
        X = _validated(self, X)
        return self._add(
            X, self._new_stream(X.shape[1], min(self.batch_size or X.shape[0], X.shape[0]))
        )

    def partial_fit(self, X: Any, y: Any = None, check_input: bool = True) -> Self:
        """Adds the rows of X. `y` is ignored, and X is always checked."""
        if "_fit" not in vars(self):
            X = _validated(self, X)
            return self._add(X, self._new_stream(X.shape[1], X.shape[0]))
        if self.n_components != self._asked:
            raise ValueError(
                f"n_components has changed from {self._asked} to {self.n_components} between calls "
                "to partial_fit; call fit to start again"
            )
        # scikit-learn's checks would take most of the time of a small batch.
        is_plain = type(X) is np.ndarray and X.dtype.kind in "fiu" and X.itemsize >= 4
        if not (
            is_plain and X.shape[1:] == (self.n_features_in_,) and len(X)
        ) or "feature_names_in_" in vars(self):
            X = _validated(self, X, reset=False)
        return self._add(X, self._fit.stream.__copy__())

    def _new_stream(self, features: int, first_rows: int) -> Incremental:
        wanted = min(features, first_rows) if self.n_components is None else self.n_components
        if wanted > features:
            raise ValueError(f"n_components={wanted} invalid for n_features={features}")
        if isinstance(wanted, numbers.Integral):
            return Incremental(rank=int(wanted), center=True)
        return Incremental(variance=wanted, center=True)

    def _add(self, X: Any, stream: Incremental) -> Self:
        with _finite(X):
            self._fit: _Fit = _Fit(stream.update(X))
        self._asked: Any = self.n_components
        self.n_samples_seen_ = stream.rows
        self.batch_size_ = self.batch_size or 5 * X.shape[1]
        for name in vars(self).keys() & vars(IncrementalPCA).keys():
            delattr(self, name)
        return self

    def transform(self, X: Any) -> Any:
        """The scores of the rows of X. Sparse rows stay sparse."""
        return super(decomposition.IncrementalPCA, self).transform(_unmasked(X))

    def __sklearn_is_fitted__(self) -> bool:
        return "_fit" in vars(self)


class TruncatedSVD(decomposition.TruncatedSVD):  # type: ignore[misc]
    """The leading singular vectors of dense, sparse or memory-mapped data, without centring.

    It has the parameters, attributes and methods of `sklearn.decomposition.TruncatedSVD`.
    `random_state=None` means seed 0. `algorithm="arpack"` and a `tol` above 0 set how accurate the
    components are; otherwise each singular value is found to 0.1%. `n_iter`, `n_oversamples` and
    `power_iteration_normalizer` have no effect.
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Finds the components of the rows of X. `y` is ignored."""
        self._fit(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """The same as `fit(X).transform(X)`."""
        return self._fit(X)

    def transform(self, X: Any) -> Any:
        """The scores of the rows of X."""
        return super().transform(_unmasked(X))

    def _fit(self, X: Any) -> Any:
        X = _validated(self, X)
        if self.n_components > X.shape[1]:
            raise ValueError(
                f"n_components={self.n_components} must be at most n_features={X.shape[1]}"
            )
        with _finite(X):
            result, _ = _factorize.decompose(
                X,
                rank=self.n_components,
                residual_tol=_residual_tol(X, self.algorithm, self.tol),
                seed=_seed(self.random_state),
            )
        self.components_ = svd_flip(None, result.Vh, u_based_decision=False)[1]
        self.singular_values_ = result.s
        # U·s differs from this projection by as much as the vectors have yet to converge.
        scores = X @ self.components_.T
        self.explained_variance_ = scores.var(axis=0, dtype=np.float64).astype(result.s.dtype)
        total = _factorize.pca(X, rank=0, scores=False).total_variance * (1 - 1 / X.shape[0])
        self.explained_variance_ratio_ = self.explained_variance_ / (total or np.inf)
        return scores

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.array_api_support = False
        return tags
