"""Other ways to principal components. An estimator's first factor is its scores, if any."""

import importlib.util
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.decomposition import PCA

from peers import LOOSE_TOLS, gram_of_blocks, sketches
from tuning import Factors, Setting

HAS_INTELEX = importlib.util.find_spec("sklearnex") is not None


def fitted(estimator: Any, x: Any, components: float, **settings: Any) -> Factors:
    """A count of components stands beside `lowspan.pca`, which gives scores. A share only fits."""
    model = estimator(components, random_state=0, **settings)
    if components < 1:
        return np.empty((x.shape[0], 0)), model.fit(x).singular_values_, model.components_
    return model.fit_transform(x), model.singular_values_, model.components_


def scikit_learn(x: Any, components: float) -> Iterator[Setting]:
    """Only the two direct solvers take a share of the variance, and only two take sparse data."""
    run = partial(fitted, PCA, x, components)
    dense = not scipy.sparse.issparse(x)

    def randomized(normalizer: str, steps: int, extra: int) -> Factors:
        return run(
            svd_solver="randomized",
            iterated_power=steps,
            n_oversamples=max(extra, 1),
            power_iteration_normalizer=normalizer,
        )

    yield Setting("covariance_eigh", partial(run, svd_solver="covariance_eigh"), "covariance")
    if components >= 1:
        for tol in LOOSE_TOLS:
            yield Setting(
                f"arpack, tol {tol}", partial(run, svd_solver="arpack", tol=tol), "arpack"
            )
    if components >= 1 and dense:
        for normalizer in ("none", "LU"):
            yield from sketches(
                x, int(components), partial(randomized, normalizer), f" ({normalizer})"
            )
    if dense:
        yield Setting("full", partial(run, svd_solver="full"), "full")


def intelex(x: Any, components: float) -> Iterator[Setting]:
    """Its other solver of its own is a full SVD, and the rest fall back to scikit-learn."""
    from sklearnex.decomposition import PCA as IntelPCA

    # It calls a helper that scikit-learn has deprecated, which would warn at every fit.
    warnings.filterwarnings("ignore", "Function stable_cumsum is deprecated", FutureWarning)
    run = partial(fitted, IntelPCA, x, components, svd_solver="covariance_eigh")
    yield Setting("covariance_eigh", run)


def pca_peers(x: Any, components: float) -> dict[str, list[Setting]]:
    # scikit-learn-intelex comes first so that the search runs it unforked, as its threads need.
    peers = {}
    if scipy.sparse.issparse(x):
        peers["Gram"] = list(gram_of_blocks(x, int(components), centred=True))
    elif HAS_INTELEX:
        peers["scikit-learn-intelex"] = list(intelex(x, components))
    return peers | {"scikit-learn": list(scikit_learn(x, components))}
