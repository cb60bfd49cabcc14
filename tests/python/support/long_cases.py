"""Seeded problems whose products are long sums of like terms, for devices that sum in any order.

They run through `python random_cases.py FIRST COUNT long DEVICE`.
"""

import warnings

import numpy as np

import lowspan
import oracle


def matrix(rng):
    length, width = int(np.exp(rng.uniform(np.log(1500), np.log(60000)))), rng.integers(2, 33)
    dtype = np.dtype(rng.choice(["float32"] * 5 + ["float64", "complex64"]))
    kind = rng.integers(4)
    if kind == 0:  # nearly all ones
        a = rng.random((length, width)) < 1 - 10 ** -rng.uniform(1, 4)
    elif kind == 1:  # a mean, and a little noise
        a = 1 + 10 ** -rng.uniform(1, 6) * oracle.gaussian(rng, length, width, dtype)
    elif kind == 2:  # a few rows, each many times
        rows = 1 + 10 ** -rng.uniform(0, 3) * rng.random((rng.integers(1, 12), width))
        a = rows[np.sort(rng.integers(len(rows), size=length))]
    else:  # counts
        a = rng.poisson(10 ** rng.uniform(0, 4), (length, width))
    a = a * rng.choice([1, rng.uniform(0.1, 10)])
    return np.asarray(a.T if rng.random() < 0.4 else a, dtype, order=rng.choice(["C", "F"]))


def keywords(rng, exact, eps):
    """A tolerance lies just beside the best error at some rank, where a small mistake shows."""
    values = np.linalg.svd(exact, compute_uv=False)
    rank = int(rng.integers(1, len(values) + 1))
    tail = np.linalg.norm(values[rank:]) / max(np.linalg.norm(values), 1e-300)
    rtol = max(tail * rng.uniform(0.97, 1.3), eps * 10 ** rng.uniform(1, 3.5))
    return ({"rtol": rtol} if rng.random() < 0.75 else {"rank": rank}) | {
        "sampling": str(rng.choice(["auto", "auto", "auto", "gaussian"])),
        "overwrite": bool(rng.random() < 0.2),
        "seed": int(rng.integers(2**63)),
    }


def check(seed, device):
    """Runs one case, and returns its status."""
    rng = np.random.default_rng([2, seed])
    a = matrix(rng)
    call = rng.choice(["qb", "qb", "svd", "svd", "pca"])
    exact = oracle.wide(a)
    options = keywords(rng, exact - exact.mean(0) if call == "pca" else exact, oracle.eps(a))
    with warnings.catch_warnings(action="ignore", category=lowspan.ToleranceWarning):
        result = getattr(lowspan, call)(a.copy(order="K"), device=device, **options)
    if call == "pca":
        exact = exact - result.mean
        if not oracle.norm(exact) > 100 * oracle.eps(a) * oracle.norm(oracle.wide(a)):
            return result.status
    oracle.assert_promise(exact, result, options.get("rtol"))
    if not result.converged:
        assert result.rel_error < 500 * oracle.eps(a), "gave up far above the floor"
    return result.status
