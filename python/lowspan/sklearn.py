"""scikit-learn's `PCA` and `TruncatedSVD`, fitted by lowspan."""

import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

try:
    from sklearn import decomposition
    from sklearn.utils import assert_all_finite, check_random_state
    from sklearn.utils.extmath import svd_flip
    from sklearn.utils.validation import validate_data
except ImportError as _error:
    raise ImportError(
        "lowspan.sklearn needs scikit-learn 1.6 or later: pip install 'lowspan[sklearn]'"
    ) from _error

from lowspan import _factorize
from lowspan._options import Options
from lowspan._results import warn_if_missed

__all__ = ["PCA", "TruncatedSVD"]


def _validated(estimator: Any, X: Any) -> Any:
    """Integers are left as they are, since lowspan reads them as float64 without a copy."""
    estimator._validate_params()
    whole_numbers = isinstance(X, np.ndarray) and X.dtype.kind in "iu"
    return validate_data(
        estimator,
        X,
        accept_sparse=("csr", "csc"),
        dtype=None if whole_numbers else [np.float64, np.float32],
        ensure_all_finite=False,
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


def _oriented(components: NDArray[Any]) -> Any:
    """With scikit-learn's signs: the largest entry of each row is positive."""
    return svd_flip(None, components, u_based_decision=False)[1]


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
        self.components_ = _oriented(result.components)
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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.array_api_support = False
        tags.input_tags.sparse = True
        return tags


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
        self.components_ = _oriented(result.Vh)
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
