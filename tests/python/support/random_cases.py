"""Seeded random problems, each checked against the promise.

`python random_cases.py FIRST COUNT [KIND [DEVICE]]` runs many; the test suite runs a share of them.
KIND is dense, sparse, operator or streamed; or search, ties, pod, long or large, for the cases of
the modules with those names.
"""

import itertools
import sys
import traceback
import warnings
from functools import partial
from unittest import mock

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import lowspan
import oracle
from lowspan import _inputs


def spectrum(rng, k):
    i = np.arange(1, k + 1)
    cut = rng.integers(1, k + 1)
    shapes = [
        i ** -rng.uniform(0.2, 3),
        np.logspace(0, -rng.uniform(1, 18), k),
        np.where(i <= cut, rng.uniform(0.5, 1, k), 10 ** -rng.uniform(1, 12)),  # a gap
        np.where(i <= cut, rng.uniform(0.1, 1, k), 0),  # exact low rank
        10 ** -(rng.uniform(0.1, 3) * (i // cut)),  # plateaus of repeated values
        np.maximum(0.5**i, 10 ** -rng.uniform(1, 8)),  # a floor of noise
        np.ones(k),
    ]
    return shapes[rng.integers(len(shapes))]


def structured(rng, m, n, dtype):
    """Matrices whose rounding errors do not average out, or that are mostly zeros."""
    shapes = [
        np.full((m, n), rng.uniform(0.1, 10)),
        1000 + oracle.gaussian(rng, m, n, dtype),
        np.eye(m, n) * np.logspace(0, -rng.uniform(0, 10), n),
        oracle.gaussian(rng, m, n, dtype) * (rng.random((m, n)) < 0.02),
        np.add.outer(np.arange(m) // 7, np.arange(n) // 5) % 3,
        1 / (1 + np.add.outer(np.arange(m), np.arange(n))),
        oracle.gaussian(rng, m, n, dtype) * np.logspace(0, -8, m)[:, None],
    ]
    return shapes[rng.integers(len(shapes))]


def matrix(rng, hermitian):
    dtype = np.dtype(oracle.DTYPES[rng.integers(4)])
    m, n = (int(np.exp(rng.uniform(0, np.log(300)))) for _ in range(2))
    if rng.random() < 0.3:
        m, n = rng.integers(100, 260, 2)
    if hermitian:
        basis = oracle.orthonormal(rng, m, m, dtype)
        signs = rng.choice([-1, 1], m) if rng.random() < 0.5 else 1
        a = (basis * (signs * spectrum(rng, m))) @ basis.conj().T
        a = (a + a.conj().T) / 2
    elif rng.random() < 0.2:
        a = structured(rng, m, n, dtype)
    else:
        wide = np.promote_types(dtype, np.float64)
        a = oracle.with_spectrum(m, n, spectrum(rng, min(m, n)), wide, rng.integers(2**32))
    if rng.random() < 0.3:
        reach = 30 if np.finfo(dtype).bits == 32 else 280
        a = a * 10 ** rng.uniform(-reach, reach)
    return np.asarray(a, dtype, order=rng.choice(["C", "F"]))


def keywords(rng, a):
    kind = "spectral" if rng.random() < 0.2 else "fro"
    digits = (
        rng.uniform(0, 3) if rng.random() < 0.4 else rng.uniform(0, 1 - np.log10(oracle.eps(a)))
    )
    rank = int(rng.integers(0, min(a.shape) + 3))
    targets = [
        {"rtol": 10**-digits},
        {"rtol": 10**-digits},
        {"atol": 10**-digits * oracle.norm(oracle.wide(a), kind)},
        {"rtol": 10**-digits, "max_rank": rank},
        {"rank": rank},
    ]
    return targets[rng.integers(len(targets))] | {
        "norm": kind,
        "sampling": str(rng.choice(["auto", "auto", "gaussian", "krylov"])),
        "power_iters": int(rng.choice([0, 0, 0, 1, 2])),
        "block_size": None if rng.random() < 0.5 else int(rng.integers(1, 70)),
        "overwrite": bool(rng.random() < 0.3),
        "seed": int(rng.integers(2**63)),
    }


def presented(a, kind):
    """A copy of the matrix, as one of the kinds of input."""
    a = a.copy(order="K")
    if kind == "sparse":
        return scipy.sparse.csr_array(a) if a.flags.c_contiguous else scipy.sparse.csc_array(a)
    return aslinearoperator(a) if kind == "operator" else a


def assert_values(a, result, options):
    """Gaussian blocks that end at a tolerance do not refine their values."""
    sampling = options.get("sampling", "auto")
    is_gaussian = sampling == "gaussian" or (sampling == "auto" and options.get("power_iters"))
    largest = np.abs(a).max(initial=0)
    if largest > 0 and ("rank" in options or not is_gaussian):
        values = largest * np.linalg.svd(oracle.wide(a) / largest, compute_uv=False)
        oracle.assert_leading(
            values, result, oracle.eps(a), count=None if "rank" in options else 128
        )


def check(seed, kind="dense", **extra):
    """Runs one case, and returns its status."""
    rng = np.random.default_rng(seed)
    method = [lowspan.qb, lowspan.qb, lowspan.svd, lowspan.svd, lowspan.eigh][rng.integers(5)]
    a = matrix(rng, hermitian=method is lowspan.eigh)
    options = keywords(rng, a) | extra
    given = presented(a, kind)
    streaming = mock.patch.object(_inputs, "_is_streamed", return_value=kind == "streamed")
    with streaming, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = method(given, **options)
    rtol, atol = options.get("rtol"), options.get("atol")
    oracle.assert_promise(a, result, rtol, atol, options["norm"])

    assert len(caught) == (not result.converged)
    assert options["overwrite"] or kind in ("sparse", "operator") or np.array_equal(a, given)
    if "rank" in options:
        assert result.converged
        assert result.rank == min(options["rank"], *a.shape)
    elif result.status == "max_rank":
        assert result.rank == options["max_rank"]
    elif result.status == "rounding_floor":
        assert result.rel_error < 200 * oracle.eps(a), "gave up far above the floor"
    if method is not lowspan.qb and result.converged:
        assert_values(a, result, options)
    if method is lowspan.svd:
        assert np.all(np.diff(result.s) <= 0)
        bases = [result.U, result.Vh.conj().T]
    else:
        bases = [result.Q if method is lowspan.qb else result.V]
    # Rounding errors in sums of equal terms add up, and LAPACK's own threshold allows for that.
    allowed = 30 * max(a.shape) if np.all(a == a.flat[0]) else 100
    for basis in bases:
        assert oracle.orthogonality(basis) < allowed * oracle.eps(a)
    return result.status


def shares(quick, total):
    """Ranges of seeds as pytest's parameters. Those beyond the first `quick` seeds are slow."""
    bounds = [0, *range(quick, total, 100), total]
    return [
        pytest.param(range(a, b), id=f"{a}-{b}", marks=[pytest.mark.slow] if a else [])
        for a, b in itertools.pairwise(bounds)
    ]


def main(first, count, kind="dense", device="cpu"):
    import large_cases
    import long_cases
    import pod_cases
    import search_cases
    import tie_cases

    checks = {
        "ties": tie_cases.check,
        "pod": pod_cases.check,
        "search": search_cases.check,
        "long": long_cases.check,
        "large": large_cases.check,
    }
    run = checks.get(kind, partial(check, kind=kind))
    statuses = {}
    for seed in range(first, first + count):
        try:
            status = run(seed, device=device)
        except Exception as error:
            line = traceback.extract_tb(error.__traceback__)[-1].line
            print(f"case {seed}: {error!r} at `{line}`", flush=True)
            status = "FAILED"
        statuses[status] = statuses.get(status, 0) + 1
    print(statuses)
    return "FAILED" in statuses


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), *sys.argv[3:]))
