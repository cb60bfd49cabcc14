"""Seeded problems whose values repeat or lie close together, so that a search may miss some.

The true values come from a closed form or from LAPACK. The cases run through
`python random_cases.py FIRST COUNT ties`.
"""

import warnings

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import lowspan
import oracle
from lowspan import _core
from lowspan._factorize import decompose


def between(rng, low, high):
    """A whole number, with each order of magnitude equally likely."""
    return int(np.exp(rng.uniform(np.log(low), np.log(high + 1))))


def cluster(rng, top):
    width = 0 if rng.random() < 0.4 else 10 ** -rng.uniform(0.7, 10 if rng.random() < 0.3 else 4)
    return top * (1 - width * rng.random(between(rng, 1, 100)))


def tail(rng, top, count):
    i = np.arange(1, count + 1)
    shapes = [i ** -rng.uniform(0.2, 2), 1 - (i - 1) / max(count, 1), 0.9**i, np.ones(count), 0 * i]
    return top * shapes[rng.integers(len(shapes))]


def clusters(rng, side):
    values, top = [], 1.0
    for _ in range(rng.integers(1, 5)):
        values.extend(cluster(rng, top))
        top *= 1 - 10 ** -rng.uniform(0.01, 2)
    top *= 10 ** -rng.uniform(0, 3) if rng.random() < 0.5 else 1
    return np.r_[values, tail(rng, top, max(side - len(values), 0))]


def spiked_plateau(rng, side):
    spikes = 1 + 10 ** -rng.uniform(-0.5, 2.3, between(rng, 1, 8))
    dominant = [10 ** rng.uniform(0, 2)] if rng.random() < 0.2 else []
    length = int(side * rng.uniform(0.05, 1))
    plateau = 1 - (0 if rng.random() < 0.6 else 10 ** -rng.uniform(1, 8)) * rng.random(length)
    return np.r_[dominant, spikes, plateau, tail(rng, rng.uniform(0, 1), side - length)]


def rotations(rng, side):
    """A sparse orthogonal matrix."""
    pairs = np.arange(side - side % 2).reshape(-1, 2)
    angles = rng.uniform(0, 2 * np.pi, len(pairs))
    diagonal = np.r_[np.repeat(np.cos(angles), 2), np.ones(side % 2)]
    sines = scipy.sparse.coo_array((np.sin(angles), tuple(pairs.T)), shape=(side, side))
    return (scipy.sparse.diags_array(diagonal) + sines - sines.T).tocsr()[rng.permutation(side)]


def with_values(rng, side, hermitian):
    values = (clusters if rng.random() < 0.6 else spiked_plateau)(rng, side)
    side = len(values)
    signed = values * (rng.choice([-1, 1], side) if rng.random() < 0.5 else 1)
    if side > 300 or rng.random() < 0.3:
        left = rotations(rng, side)
        right = left if hermitian else rotations(rng, side)
        return left @ scipy.sparse.diags_array(signed) @ right.T, values
    dtype = np.complex128 if rng.random() < 0.2 else np.float64
    left = oracle.orthonormal(rng, side, side, dtype)
    right = left if hermitian else oracle.orthonormal(rng, side + rng.integers(side), side, dtype)
    return (left * signed) @ right.conj().T, values


def class_sizes(rng, side):
    sizes = [np.full(between(rng, 1, 100), between(rng, 3, 400)) for _ in range(rng.integers(1, 4))]
    return np.concatenate([*sizes, rng.integers(1, 3, side)])


def one_hot(sizes):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    return scipy.sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))


def centred_one_hot_values(sizes):
    """Classes of one size have contrasts of that square, and their sums couple with the mean."""
    distinct, copies = np.unique(sizes, return_counts=True)
    sums = distinct * np.sqrt(copies)
    coupled = np.linalg.eigvalsh(np.diag(distinct) - np.outer(sums, sums) / sizes.sum())
    # The lowest is exactly zero, since each row adds up to 1.
    return np.sqrt(np.r_[np.repeat(distinct, copies - 1), coupled[1:], 0])


def component(rng, hermitian):
    """A graph's adjacency matrix or Laplacian, or for a block matrix any small one."""
    order = between(rng, 2, 24)
    if not hermitian and rng.random() < 0.5:
        return rng.standard_normal((order, between(rng, 1, 24)))
    edges = [np.eye(order, k=1), np.ones((order, order)), rng.random((order, order)) < 0.3]
    upper = np.triu(edges[rng.integers(3)], 1).astype(float)
    graph = upper + upper.T
    return np.diag(graph.sum(1)) - graph if rng.random() < 0.3 else graph


def disconnected(rng, side, hermitian):
    parts = [(component(rng, hermitian), between(rng, 1, 100)) for _ in range(rng.integers(1, 5))]
    parts.append((np.array([[0, 0.5], [0.5, 0]]), side // 2))
    a = scipy.sparse.block_diag(
        [scipy.sparse.kron(scipy.sparse.eye_array(copies), x) for x, copies in parts], "csr"
    )
    values = np.concatenate([np.tile(scipy.linalg.svdvals(x), copies) for x, copies in parts])
    return scipy.sparse.csr_array(a), values


def communities(rng, side, hermitian):
    sizes = [[between(rng, 2, 30)] * between(rng, 1, 12) for _ in range(rng.integers(1, 4))]
    a = scipy.linalg.block_diag(*(np.ones((q, q)) for q in np.concatenate(sizes)[:20]))
    noise = 10 ** -rng.uniform(1, 8) * rng.standard_normal(a.shape)
    a = a + (noise + noise.T if hermitian else noise)
    return a, scipy.linalg.svdvals(a)


def circulant(rng, side, hermitian):
    """Offsets that are multiples of a divisor of the side repeat each value that many times."""
    # Eigenvectors of a long ring take very many steps to separate.
    period = between(rng, 8, min(side, 200 if hermitian else 5000))
    step = min(between(rng, 1, 50), max(side // period, 1))
    side = period * step
    column = np.zeros(side)
    column[rng.integers(period, size=between(rng, 1, 6)) * step] = 1
    if hermitian:
        column += np.roll(column[::-1], 1)
    offsets = np.flatnonzero(column)
    cols = np.repeat(np.arange(side), len(offsets))
    rows = (cols + np.tile(offsets, side)) % side
    a = scipy.sparse.csr_array((np.tile(column[offsets], side), (rows, cols)))
    return a, np.abs(np.fft.fft(column))


def problem(rng, call):
    """The matrix, and the values that the call should find."""
    side = between(rng, 3000, 100_000) if rng.random() < 0.04 else between(rng, 30, 3000)
    if call != "eigh" and rng.random() < 0.15:
        sizes = class_sizes(rng, side)
        return one_hot(sizes), centred_one_hot_values(sizes) if call == "pca" else np.sqrt(sizes)
    kinds = [with_values] * 4 + [disconnected, disconnected, communities, circulant]
    a, values = kinds[rng.integers(len(kinds))](rng, side, call == "eigh")
    if call == "pca":  # these rows have no mean
        stack = scipy.sparse.vstack if scipy.sparse.issparse(a) else np.vstack
        return stack([a, -a]), np.sqrt(2) * values
    return (a + a.conj().T) / 2 if call == "eigh" else a, values


def keywords(rng, values):
    rank = min(between(rng, 1, 40 if len(values) > 3000 else 130), len(values))
    options = {"seed": int(rng.integers(2**63))}
    tails = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1] / np.sum(values**2))
    choice = rng.random()
    if choice < 0.25 and rank < len(values) and tails[rank] > 1e-4:
        options["rtol"] = tails[rank] + rng.uniform(0.1, 0.9) * (tails[rank - 1] - tails[rank])
    elif choice < 0.35 and len(falls := np.flatnonzero(values[1:130] < 0.8 * values[:-1][:129])):
        # A certificate needs a gap at the cut, and below it some room above rounding.
        last = rng.choice(falls[:3])
        options |= {"rtol": max(0.95 * values[last] / values[0], 1e-3), "norm": "spectral"}
    else:
        options["rank"] = rank
    if rng.random() < 0.1 and len(values) < 1000:
        options["residual_tol"] = 10 ** -rng.uniform(2, 5)
    if rng.random() < 0.15:
        options["block_size"] = between(rng, 1, 40)
    if rng.random() < 0.6:  # a small matrix would otherwise be spared the search
        options["sampling"] = "krylov"
    elif rng.random() < 0.1 and "rank" in options and len(values) < 500:
        options |= {"sampling": "gaussian", "power_iters": int(rng.integers(3))}
    return options


def run(rng, call, a, options):
    if call == "svd":
        method = rng.choice([None, *_core.methods]) if min(a.shape) < 600 else None
        return decompose(a, method=method, **options)[0]
    return getattr(lowspan, call)(a, **options)


def check(seed, device="cpu"):
    """Runs one case, and returns its status."""
    rng = np.random.default_rng([2, seed])
    call = rng.choice(["svd", "svd", "pca", "eigh", "pod"])
    a, values = problem(rng, call)
    values = -np.sort(-values)
    options = keywords(rng, values) | {"device": device}
    if call == "pod" and rng.random() < 0.5:
        options["weights"] = rng.uniform(0.1, 10, a.shape[0])
        a = scipy.sparse.diags_array(options["weights"] ** -0.5) @ a
    single = np.complex64 if np.iscomplexobj(a) else np.float32
    a = a.astype(single) if rng.random() < 0.4 else a
    eps = float(np.finfo(a.dtype).eps)
    if scipy.sparse.issparse(a) and (device != "cpu" or rng.random() < 0.2):
        if np.prod(a.shape) < 10**6:
            a = a.toarray()
        elif device != "cpu":
            return "too large for a device"
    if "rank" in options and device == "cpu" and rng.random() < 0.08:
        a = aslinearoperator(a)
    with warnings.catch_warnings(action="ignore", category=lowspan.ToleranceWarning):
        result = run(rng, call, a, options)

    assert result.converged or "residual_tol" in options
    oracle.assert_leading(values, result, eps)
    if "rtol" in options:
        optimal = (
            np.sum(values > options["rtol"] * values[0])
            if "norm" in options
            else oracle.optimal_rank(values, options["rtol"])
        )
        assert result.rank <= 1.02 * optimal + 3, "the rank is too high"
    return result.status
