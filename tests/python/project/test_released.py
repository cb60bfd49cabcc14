"""What releases have stored, and programs written against them."""

import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse

import lowspan
import oracle
from paths import STORED


def matrix():
    return np.add.outer(np.arange(6.0), np.arange(6.0)) ** 2


def test_pickled_results_open_whole():
    stored = pickle.loads((STORED / "objects-0.1.0.pickle").read_bytes())
    for name in ("svd", "pod", "pca", "eigh"):
        result = stored[name]
        assert result.residuals is None
        assert dataclasses.asdict(result)["converged"]
        restored = np.matmul(*oracle.factors(result)) + getattr(result, "mean", 0)
        np.testing.assert_allclose(restored, matrix(), atol=1e-10)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickled_estimators_transform_and_fit_again():
    stored = pickle.loads((STORED / "estimators-0.1.0.pickle").read_bytes())
    for estimator in stored:
        np.testing.assert_allclose(
            estimator.transform(matrix()), estimator.fit_transform(matrix()), atol=1e-9
        )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_pickled_qb_is_applied_and_a_pickled_stream_estimator_goes_on():
    stored = pickle.loads((STORED / "objects-0.2.0.pickle").read_bytes())
    np.testing.assert_allclose(stored["qb"].apply_q(stored["qb"].B), matrix(), atol=1e-10)
    estimator = stored["estimator"].partial_fit(matrix())
    assert estimator.n_samples_seen_ == 12
    restored = estimator.inverse_transform(estimator.transform(matrix()))
    np.testing.assert_allclose(restored, matrix(), atol=1e-10)


def test_results_are_still_built_from_their_old_fields_in_order():
    report = (1, 0.0, 0.0, True, "converged", False, [])
    assert lowspan.PCA(*report, *range(7)).total_variance == 6
    assert tuple(lowspan.Eigh(*report, 1, 2)) == (1, 2)


def test_a_sparse_factorization_extends_after_its_matrix_is_reordered():
    a = scipy.sparse.csr_array(oracle.decaying(40, 30))
    f = lowspan.qb(a, rtol=0.3)
    dense = a.toarray()
    a.indices[:], a.data[:] = a.indices[::-1].copy(), 0
    oracle.assert_promise(dense, f.extend(rtol=0.05), 0.05)


@pytest.mark.slow
def test_the_programs_of_earlier_releases_run(collection):
    programs = sorted(collection.parent.glob("released/*/check.py"))
    assert programs
    for program in programs:
        subprocess.run([sys.executable, program], check=True, timeout=300)
