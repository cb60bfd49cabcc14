"""Seeded random problems for `pod` with weights, each checked against the SVD of G·S.

The weights are W = Gᴴ·G, and G has small whole numbers times powers of two, so that W is exact and
the oracle owes nothing to a factorization of it.
`python random_cases.py FIRST COUNT pod` runs many; the test suite runs a share of them.
On a device, all weights are vectors.
"""

import warnings
from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import lowspan
import oracle
from lowspan import _inputs
from random_cases import spectrum

ALWAYS_FACTORED = 256
FACTORED_IN_NEED = 4096


@dataclass
class Weights:
    root: Any
    given: Any
    null: Any = None
    """A vector in the null space, if one is known."""


def whole_numbers(rng, m, n, is_complex):
    g = rng.integers(-2, 3, (m, n)).astype(float)
    return g + 1j * rng.integers(-2, 3, (m, n)) if is_complex else g


def vector_weights(rng, m):
    kind = rng.integers(4)
    roots = rng.integers(1, 64, m) * 2.0 ** -rng.integers(0, [1, 6, 30, 6][kind], m)
    if kind == 3:
        roots[1:] *= rng.random(m - 1) < rng.uniform(0.1, 0.9)
    return Weights(scipy.sparse.diags_array(roots).tocsr(), roots**2, 1.0 * (roots == 0))


def banded_root(rng, m):
    """Of a mass matrix, a stiffness matrix with fixed or free ends, their sum, or a diagonal."""
    step = scipy.sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(m + 1, m)).tocsr()
    one = scipy.sparse.identity(m, format="csr")
    kind = rng.integers(5)
    blocks = [[abs(step), one], [step], [step[1:-1]], [step, one / 64], [one[: m // 3 + 1]]][kind]
    root = scipy.sparse.vstack(blocks).tocsr()
    sizes = 2.0 ** -rng.integers(0, rng.choice([1, 4, 10]), root.shape[0])
    null = {2: np.ones(m), 4: 1.0 * (np.arange(m) > m // 3)}.get(kind)
    return (scipy.sparse.diags_array(sizes) @ root).tocsr(), null


def full_root(rng, m, is_complex):
    """Definite or singular, and ill-conditioned by the scales of its rows or of its columns."""
    is_singular = rng.random() < 0.5
    root = whole_numbers(rng, rng.integers(1, m) if is_singular else 2 * m, m, is_complex)
    root[0, 0] = 1
    if is_singular:
        root[:, -1] = -root[:, :-1].sum(axis=1)
    grading = rng.integers(3)
    if grading == 1:
        root *= 2.0 ** -rng.integers(0, 12, (len(root), 1))
    scales = 2.0 ** -rng.integers(0, 20 if grading == 2 else 1, m)
    return root * scales, 1 / scales * scales.min() if is_singular else None


def matrix_weights(rng, m, dtype):
    is_full = m <= 400 and rng.random() < 0.5
    root, null = full_root(rng, m, dtype.kind == "c") if is_full else banded_root(rng, m)
    w = scipy.sparse.csr_array(root.conj().T @ root)
    single = w.astype(np.complex64 if w.dtype.kind == "c" else np.float32)
    form = rng.integers(0 if m <= 600 else 1, 3)
    if form < 2 and rng.random() < 0.5 and (single != w).nnz == 0:
        w = single
    return Weights(root, [w.toarray, w.tocsr, lambda: aslinearoperator(w)][form](), null)


def snapshots(rng, m, n, dtype, weights):
    k = min(m, n)
    values = spectrum(rng, k)
    if rng.random() < 0.3:
        left = np.sin(np.pi * np.outer(np.arange(1, m + 1), np.arange(1, k + 1)) / (m + 1))
    else:
        left = oracle.orthonormal(rng, m, k, dtype)
    s = oracle.wide(left) * values @ oracle.wide(oracle.orthonormal(rng, n, k, dtype)).conj().T
    s /= abs(s).max()
    if weights.null is not None and rng.random() < 0.6:
        drift = rng.choice([0, 1]) * rng.standard_normal(n)
        s = s + 10 ** rng.uniform(0, 6) * np.outer(weights.null, 1 + drift)
    if rng.random() < 0.2:
        s = s + 10 ** rng.uniform(-1, 3) * rng.standard_normal((m, 1))
    return np.array(s * 2.0 ** rng.integers(-20, 20), dtype, order=rng.choice(["C", "F"]))


def target(rng, k, dtype):
    if rng.random() < 0.4:
        return {"rank": int(rng.integers(1, k + 1))}
    lowest = np.log10(np.finfo(dtype).eps) if rng.random() < 0.5 else -3
    return {"rtol": 10 ** rng.uniform(lowest, -0.1)}


def problem(seed, device="cpu"):
    rng = np.random.default_rng([seed, 22])
    dtype = np.dtype(oracle.DTYPES[rng.integers(4)])
    size = rng.random()
    if size < 0.55:
        m, n = (int(np.exp(rng.uniform(np.log(2), np.log(200)))) for _ in range(2))
    elif size < 0.9:
        m, n = rng.integers(ALWAYS_FACTORED + 1, 600), rng.integers(1, 60)
    else:
        m, n = rng.integers(FACTORED_IN_NEED + 1, 5000), rng.integers(1, 24)
    is_vector = device != "cpu" or rng.random() < 0.35
    weights = vector_weights(rng, m) if is_vector else matrix_weights(rng, m, dtype)
    s = snapshots(rng, m, n, dtype, weights)
    options = target(rng, min(m, n), dtype) | {"seed": seed, "center": n > 1 and rng.random() < 0.3}
    storage = rng.choice(["dense"] * 3 + ["sparse", "streamed"]) if device == "cpu" else "dense"
    return s, weights, options, storage


def double(x):
    return x.astype(np.complex128 if x.dtype.kind == "c" else np.float64)


def weighted(root, x):
    """G·X, in a precision that lets an offset in the null space cancel."""
    kind = np.result_type(root.dtype, x.dtype, np.longdouble)
    sizes = abs(root) @ abs(double(x))
    product = root @ double(x)
    if oracle.norm(product) > 1e-3 * oracle.norm(sizes):
        return product
    return double(root.astype(kind) @ x.astype(kind))


class OnDisk:
    chunks = None

    def __init__(self, a):
        self.a, self.shape, self.dtype = a, a.shape, a.dtype

    def __getitem__(self, index):
        return self.a[index]


def assert_signs(columns):
    if columns.size:
        largest = np.take_along_axis(columns, abs(columns).argmax(axis=0)[None], axis=0)
        assert (largest.real > 0).all()
        assert not largest.imag.any()


def check(seed, device="cpu"):
    s, weights, options, storage = problem(seed, device)
    given = {"dense": np.asarray, "sparse": scipy.sparse.csr_array, "streamed": OnDisk}[storage](s)
    with warnings.catch_warnings(), mock.patch.object(_inputs, "STREAM_BYTES", 0):
        warnings.simplefilter("ignore", lowspan.ToleranceWarning)
        p = lowspan.pod(given, weights=weights.given, device=device, **options)
    assert p.modes.dtype == s.dtype
    assert p.modes.shape == (len(s), p.rank)
    assert_signs(p.modes)

    eps, root = oracle.eps(s), weights.root
    long = np.result_type(s.dtype, np.longdouble)
    x = s.astype(long)
    if options["center"]:
        assert (abs(p.mean - x.mean(axis=1)) <= 4 * eps * abs(x).max(axis=1)).all()
        x = x - p.mean[:, None]
    a = weighted(root, x)
    values = np.linalg.svd(a, compute_uv=False)
    norm = oracle.norm(a)
    true = oracle.norm(weighted(root, x - p.modes.astype(long) * p.s @ p.Vh.astype(long)))
    if p.error_is_bound:
        assert true <= p.error
    else:
        assert abs(p.error - true) <= max(0.01 * true, 20 * eps * norm)

    # Rounding is relative to the norm in W's diagonal, in which nothing cancels.
    lengths = np.sqrt(np.asarray((abs(root) ** 2).sum(axis=0))).reshape(-1, 1)
    size = oracle.norm(lengths * double(x))
    floor = 300 * eps * size
    if np.ndim(weights.given) != 1:
        floor = max(floor, 1e-6 * size if weights.null is not None else 0)
    if "rtol" in options:
        limit = options["rtol"] * norm
        assert not p.converged or true <= limit
        assert p.converged or (p.status == "rounding_floor" and limit < floor)
        if limit >= 300 * eps * size and p.converged and not p.error_is_bound:
            assert p.rank <= 1.02 * oracle.optimal_rank(values, options["rtol"]) + 3
    else:
        wanted = np.pad(values, (0, options["rank"]))[: options["rank"]]
        found = np.pad(p.s, (0, options["rank"] - p.rank))
        rounding = 20 * max(eps * norm, np.finfo(float).eps * size)
        assert not p.converged or (abs(found - wanted) <= 0.005 * wanted + rounding).all()
        assert p.converged or (p.status == "rounding_floor" and wanted[-1] < floor)

    # Rounding a mode changes it by eps times its own length in W's diagonal.
    modes = oracle.wide(p.modes)
    z = weighted(root, modes)
    own = np.linalg.norm(lengths * modes, axis=0)
    allowed = 100 * eps * np.maximum.outer(own, own) + 100 * np.finfo(float).eps * np.outer(
        own, own
    )
    assert (abs(z.conj().T @ z - np.eye(p.rank)) <= np.maximum(allowed, 100 * eps)).all()
    assert oracle.orthogonality(p.Vh.conj().T) <= 100 * eps

    # Each row of the modes is that of S·V/s, whatever its weight. Rounding turns a column of V by
    # about eps·σ₁/s, and a row that is found by dividing by its root has the error of the others.
    x = double(x)
    combined = x @ oracle.wide(p.Vh).conj().T
    gaps = np.linalg.norm(modes * p.s - combined, axis=1)
    scales = np.linalg.norm(x, axis=1) + norm * np.linalg.norm(
        combined / np.where(p.s, p.s, 1), axis=1
    )
    is_divided = np.ndim(weights.given) == 1 and lengths.min() > 1e-3 * lengths.max()
    assert (gaps <= 100 * eps * (norm / lengths[:, 0] if is_divided else scales)).all()
    return p.status
