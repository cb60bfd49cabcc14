"""Seeded problems for the SVD search, with each method tried first in turn.

Many are of the kinds that a search in single precision gets wrong. They run through
`python random_cases.py FIRST COUNT search`.
"""

import warnings

import numpy as np

import lowspan
import oracle
import random_cases
from lowspan import _core
from lowspan._factorize import decompose


def trap(rng, m, n, dtype):
    wide = np.promote_types(dtype, np.float64)
    i = np.arange(1, min(m, n) + 1)
    a = oracle.with_spectrum(m, n, i ** -rng.uniform(0.3, 1.5), wide, rng.integers(2**32))
    huge = 10 ** rng.uniform(1, 12)
    kind = rng.integers(8)
    if kind == 0:  # a steep spectrum
        a = oracle.with_spectrum(m, n, np.exp(-i / rng.uniform(0.3, 8)), wide, rng.integers(2**32))
    elif kind == 1:  # one huge entry
        a[rng.integers(m), rng.integers(n)] = huge
    elif kind == 2:  # one huge column
        a[:, rng.integers(n)] *= huge
    elif kind == 3:  # a large mean
        a += huge / 1e4
    elif kind == 4:  # values past the range of float32, or small ones beside ordinary ones
        reach = 15 if np.finfo(dtype).bits == 32 else 140
        a *= 10 ** rng.uniform(-reach, reach) * np.logspace(0, -rng.uniform(0, reach), n)
    elif kind == 5:  # long sums of like entries
        shape = rng.permutation([rng.integers(3000, 12000), rng.integers(2, 25)])
        a = (rng.random(shape) < rng.uniform(0.9, 0.999)) * rng.uniform(0.1, 10)
    elif kind == 6:  # low rank and a little noise
        k = rng.integers(1, min(m, n, 20) + 1)
        a = oracle.gaussian(rng, m, k, wide) @ oracle.gaussian(rng, k, n, wide) + a / huge
    return np.asarray(a, dtype, order=rng.choice(["C", "F"]))


def problem(rng, hermitian):
    if hermitian or rng.random() < 0.35:
        return random_cases.matrix(rng, hermitian)
    dtype = [np.float64, np.float64, np.float64, np.float32, np.complex128, np.complex64]
    a = trap(rng, *rng.integers(20, 220, 2), np.dtype(dtype[rng.integers(6)]))
    if a.dtype == np.float64 and rng.random() < 0.1:
        stored = [np.int8, np.uint8, np.int32, np.int64][rng.integers(4)]
        return (np.abs(a) / np.abs(a).max() * min(np.iinfo(stored).max, 2**50)).astype(stored)
    return a


def keywords(rng, a, eps):
    digits = -np.log10(eps)
    rank = int(rng.integers(1, min(min(a.shape), 40) + 1))
    rtol = 10 ** -(rng.uniform(0, 2.5) if rng.random() < 0.6 else rng.uniform(0, digits))
    options = [{"rank": rank}, {"rtol": rtol}, {"rank": rank}, {"rtol": rtol, "max_rank": rank}]
    return options[rng.integers(4)] | {
        "residual_tol": 10 ** -rng.uniform(2, digits + 0.5) if rng.random() < 0.4 else None,
        "seed": int(rng.integers(2**63)),
    }


def check(seed, device="cpu"):
    """Runs one case, and returns its status."""
    rng = np.random.default_rng([1, seed])
    call = rng.choice(["svd", "svd", "svd", "svd", "eigh", "pca"])
    a = problem(rng, call == "eigh")
    exact = a.astype(np.float64) if a.dtype.kind in "iu" else a
    eps = oracle.eps(exact)
    options = keywords(rng, a, eps) | {"device": device}
    is_sparse = rng.random() < 0.2 and device == "cpu"
    given = random_cases.presented(a, "sparse" if is_sparse else "dense")
    if call == "pca" and not (len(a) > 1 and 1e-15 < np.abs(exact).max() < 1e15):
        call = "svd"
    with warnings.catch_warnings(action="ignore", category=lowspan.ToleranceWarning):
        if call == "svd":
            method = rng.choice([None, "lanczos", "narrow lanczos", *_core.methods])
            result = decompose(given, method=method, **options)[0]
        else:
            result = getattr(lowspan, call)(given, **options)
    if call == "pca":
        # The factors are those of X less the mean that is returned.
        exact = oracle.wide(exact, np.longdouble) - result.mean
        if not oracle.norm(exact) > 100 * eps * oracle.norm(oracle.wide(a)):
            return result.status
    oracle.assert_promise(exact, result, options.get("rtol"))
    oracle.assert_residuals(exact, result, options["residual_tol"])

    if result.status == "rounding_floor" and options["residual_tol"] is None:
        assert result.rel_error < 200 * eps, "gave up far above the floor"
    elif result.status == "rounding_floor" and "rank" in options:
        assert options["residual_tol"] < 300 * eps, "gave up on residuals far above the floor"
    if "rank" in options or result.converged:
        values = np.linalg.svd(
            exact.astype(complex if np.iscomplexobj(exact) else float), compute_uv=False
        )
        # The 0.1% of a fixed rank is an estimate, which a rare start may defeat by a little.
        accuracy, count = (3e-3, None) if "rank" in options else (5e-3, 128)
        oracle.assert_leading(values, result, eps, accuracy, count)
    return result.status
