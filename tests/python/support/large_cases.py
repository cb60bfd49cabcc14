"""Seeded problems that are large enough for every way in which the CPU cuts its work.

They run through `OMP_NUM_THREADS=16 python random_cases.py FIRST COUNT large`. Each must keep the
promise, and have the same bits on one thread.
"""

import warnings
from unittest import mock

import numpy as np
import scipy.sparse

import lowspan
import oracle
import random_cases
from lowspan import _inputs

MOST_ENTRIES = 6e6


def shape(rng):
    """From square to 300,000 by 20, in either direction."""
    short = int(np.exp(rng.uniform(np.log(20), np.log(2400))))
    long = int(MOST_ENTRIES / short * np.exp(-rng.uniform(0, 2)))
    return tuple(rng.permutation([short, max(short, long)]))


def dense(rng, m, n, dtype):
    """Gaussian factors around a spectrum, which makes a large matrix quickly."""
    values = random_cases.spectrum(rng, min(m, n, 500))
    left, right = (oracle.gaussian(rng, side, len(values), dtype) for side in (m, n))
    return np.asarray((left * values) @ right.T, dtype, order=rng.choice(["C", "F"]))


def sparse(rng, m, n, dtype):
    """Rows and columns of very unequal lengths."""
    count = int(m * n * 10 ** -rng.uniform(0.5, 2.5))
    places = ((side * rng.random(count) ** rng.uniform(1, 3)).astype(int) for side in (m, n))
    values = oracle.gaussian(rng, count, 1, dtype).ravel() + rng.choice([0, 1])
    a = scipy.sparse.coo_array((values.astype(dtype), tuple(places)), (m, n))
    return a.asformat(rng.choice(["csr", "csc"]))


def problem(rng, call):
    dtype = np.dtype(rng.choice(["float32"] * 3 + ["float64"] * 3 + ["complex64", "complex128"]))
    m, n = shape(rng)
    if call == "eigh":
        m = n = rng.integers(300, 2000)
    a = (sparse if rng.random() < 0.3 else dense)(rng, m, n, dtype)
    if call == "eigh":
        return a + a.conj().T
    if dtype == np.float64 and isinstance(a, np.ndarray) and rng.random() < 0.3:
        return (127 + 127 * a / np.abs(a).max()).astype(rng.choice(["uint8", "int16"]))
    return a


def keywords(rng, call, a, eps):
    most = int(np.exp(rng.uniform(np.log(2), np.log(min(*a.shape, 60 if call == "eigh" else 400)))))
    digits = rng.uniform(0, 2) if rng.random() < 0.6 else rng.uniform(0, -np.log10(eps))
    options = {"rank": most} if rng.random() < 0.4 else {"rtol": 10**-digits, "max_rank": most}
    if call == "qb":
        options |= {
            "sampling": str(rng.choice(["auto", "gaussian"])),
            "block_size": rng.choice([None, None, 7, 48, 128]),
            "overwrite": bool(rng.random() < 0.5),
        }
    return options | {"seed": int(rng.integers(2**63))}


def factors(result):
    names = ("Q", "B", "U", "s", "Vh", "w", "V", "mean", "error")
    return [getattr(result, name) for name in names if hasattr(result, name)]


def check(seed, device="cpu"):
    """Runs one case, and returns its status."""
    rng = np.random.default_rng([3, seed])
    call = rng.choice(["qb", "qb", "svd", "svd", "svd", "pca", "pca", "eigh"])
    a = problem(rng, call)
    exact = a if isinstance(a, np.ndarray) else a.toarray()
    exact = exact.astype(np.float64) if a.dtype.kind in "iu" else exact
    eps = oracle.eps(exact)
    options = keywords(rng, call, a, eps) | {"device": device}
    with (
        mock.patch.object(_inputs, "_is_streamed", return_value=rng.random() < 0.15),
        warnings.catch_warnings(action="ignore", category=lowspan.ToleranceWarning),
    ):
        result, alone = (
            getattr(lowspan, call)(
                a.copy(order="K") if options.get("overwrite") and a is exact else a,
                threads=threads,
                **options,
            )
            for threads in (None, 1)
        )
    assert all(map(np.array_equal, factors(result), factors(alone))), "the bits differ"
    if call == "pca":
        exact = oracle.wide(exact) - result.mean
    oracle.assert_promise(exact, result, options.get("rtol"))
    if result.status == "rounding_floor":
        assert result.rel_error < 200 * eps, "gave up far above the floor"
    basis = result.Q if call == "qb" else result.V if call == "eigh" else result.U
    assert oracle.orthogonality(basis) < 100 * eps
    if call != "qb" and "rank" in options:
        values = np.linalg.svd(oracle.wide(exact), compute_uv=False)
        found = np.abs(result.w if call == "eigh" else result.s)
        allowed = 3e-3 * values[: result.rank] + 100 * eps * oracle.norm(values[None])
        assert np.all(np.abs(found - values[: result.rank]) <= allowed), "a value is off"
    return result.status
