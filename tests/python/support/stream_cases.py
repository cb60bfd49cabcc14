"""Seeded random streams, checked against all their rows: `stream_cases.py FIRST COUNT`."""

import pickle
import sys
import warnings
from contextlib import ExitStack

import numpy as np
import scipy.sparse

import lowspan
import oracle
from lowspan import _core
from lowspan._options import native_options


def small_stream(buffer_rows, center=False, **target):
    """A stream that truncates after few rows, as a wide one does."""
    native = _core.RealStream(native_options(target, ExitStack()), center, 0, buffer_rows)
    return lowspan.Incremental._of(native, 1)


def true_error(x, result):
    """The residual and the norm of the rows, in a wider type than the result has."""
    dtype = np.longdouble if result.rel_error < 1e-10 else np.float64
    x, vh = oracle.wide(x, dtype) - result.mean, oracle.wide(result.Vh, dtype)
    return oracle.norm(x - (x @ vh.conj().T) @ vh), oracle.norm(x)


def rows_of(rng):
    m, n = (int(np.exp(rng.uniform(0, np.log(top)))) for top in (900, 130))
    dtype = oracle.DTYPES[rng.integers(4)]
    i = np.arange(min(m, n))
    spectra = [1 / (1 + i), np.exp(-i / 3), 1 + 0 * i, 1.0 * (i < 4), (i < 3) + 1e-3, 0 * i]
    values = spectra[rng.choice(6, p=[0.3, 0.25, 0.1, 0.15, 0.18, 0.02])]
    x = oracle.wide(oracle.with_spectrum(m, n, values, dtype, rng.integers(2**31)))
    along = np.linspace(0, 1, m)[:, None]
    if rng.random() < 0.3:  # new directions come late
        late = int(m * rng.uniform(0.5, 1))
        x[late:] += oracle.gaussian(rng, m - late, 2, dtype) @ oracle.gaussian(rng, 2, n) / 30
    if rng.random() < 0.3:  # the scale grows or shrinks
        x *= 10 ** (along * rng.uniform(-6, 6))
    if rng.random() < 0.4:  # the mean is large, or drifts
        x += (
            10 ** rng.uniform(-2, 4) * rng.standard_normal(n) * (along if rng.random() < 0.5 else 1)
        )
    if rng.random() < 0.3:
        x *= rng.random((m, n)) < rng.choice([0.03, 0.1, 0.5])
    if rng.random() < 0.3:
        x = x[np.argsort(np.abs(x).sum(axis=1))[:: rng.choice([1, -1])]]
    if rng.random() < 0.15:
        x *= 10.0 ** (rng.choice([-1, 1]) * (22 if oracle.eps(x.astype(dtype)) > 1e-10 else 250))
    return x.astype(dtype)


def target_of(rng, x, center):
    rtol = 10 ** rng.uniform(*[(-2, 0), (-7, -2), (-16, -7)][rng.choice(3, p=[0.6, 0.3, 0.1])])
    if rng.random() < 0.15:  # just above the noise, if there is any
        values = np.linalg.svd(oracle.wide(x) / (np.abs(x).max() or 1), compute_uv=False)
        rtol = min(
            rng.uniform(1, 1.5) * np.linalg.norm(values[3:]) / (np.linalg.norm(values) or 1), 0.99
        )
    size = oracle.norm(oracle.wide(x) - center * oracle.wide(x).mean(axis=0))
    targets = [{"rtol": rtol}, {"variance": 1 - rtol**2}, {"atol": rtol * size}]
    kind = rng.choice(4, p=[0.45, 0.15, 0.2, 0.2])
    if kind == 3:
        return {"rank": int(rng.integers(0, 12))}
    return targets[kind] | ({"max_rank": int(rng.integers(0, 12))} if rng.random() < 0.15 else {})


def fed(rng, stream, x):
    largest, first = rng.choice([1, 7, 60, 1000]), 0
    kinds = [np.asarray, np.asfortranarray, scipy.sparse.csr_array, scipy.sparse.csc_array]
    kinds = [kinds[:2], kinds[2:], kinds][rng.choice(3, p=[0.6, 0.25, 0.15])]
    while first < len(x):
        rows = x[first : first + rng.integers(1, largest + 1)]
        stream.update(kinds[rng.integers(len(kinds))](rows))
        first += len(rows)
        if rng.random() < 1 / len(x):
            stream.result()
            stream = pickle.loads(pickle.dumps(stream))
    return stream._compact() if rng.random() < 0.3 else stream


def run_case(seed):
    rng = np.random.default_rng(seed)
    x, center = rows_of(rng), bool(rng.integers(2))
    target = target_of(rng, x, center)
    buffer_rows = int(rng.choice([0, 3, 16, 50, 150]))
    cuts = np.sort(rng.integers(0, len(x) + 1, rng.choice([0, 0, 1, 4, 20])))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lowspan.ToleranceWarning)
        streams = [
            fed(rng, small_stream(buffer_rows, center, **target), p) for p in np.split(x, cuts)
        ]
        while len(streams) > 1:
            other = streams.pop(rng.integers(len(streams)))
            streams[rng.integers(len(streams))].merge(other)
        result = streams[0].result()

    true, size = true_error(x, result)
    assert streams[0].rows == len(x)
    assert result.Vh.dtype == x.dtype
    assert result.error_is_bound
    assert true <= result.error, "the bound fails"
    assert oracle.orthogonality(result.Vh.conj().T) < 100 * oracle.eps(x)
    if "rank" in target:
        assert result.rank == min(target["rank"], *x.shape)
        return result
    assert result.rank <= target.get("max_rank", min(x.shape))
    rtol = target.get("rtol", np.sqrt(1 - target.get("variance", 1)))
    tolerance = max(rtol * size, target.get("atol", 0))
    if result.converged:
        assert result.error <= tolerance, "falsely converged"
    elif result.status == "rounding_floor":
        assert tolerance < max(50 * oracle.eps(x), 1e-11) * oracle.norm(x), "a false floor"
    else:
        assert ("max_rank" if result.status == "max_rank" else "atol") in target
    return result


def run_cases(first, count):
    statuses = []
    for seed in range(first, first + count):
        try:
            statuses.append(run_case(seed).status)
        except Exception as error:
            error.add_note(f"in case {seed}")
            raise
    return {status: statuses.count(status) for status in sorted(set(statuses))}


if __name__ == "__main__":
    print(run_cases(*map(int, sys.argv[1:])))
