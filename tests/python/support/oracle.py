"""Test matrices with known spectra, and residuals computed without lowspan."""

import numpy as np

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]


def eps(a):
    return float(np.finfo(np.asarray(a).dtype).eps)


def gaussian(rng, m, n, dtype=np.float64):
    a = rng.standard_normal((m, n))
    if np.dtype(dtype).kind == "c":
        a = a + 1j * rng.standard_normal((m, n))
    return a.astype(dtype)


def orthonormal(rng, m, n, dtype=np.float64):
    return np.linalg.qr(gaussian(rng, m, n, np.promote_types(dtype, np.float64)))[0]


def with_spectrum(m, n, values, dtype=np.float64, seed=0):
    rng = np.random.default_rng(seed)
    k = len(values)
    left, right = orthonormal(rng, m, k, dtype), orthonormal(rng, n, k, dtype)
    return ((left * values) @ right.conj().T).astype(dtype)


def decaying(m, n, dtype=np.float64, seed=0):
    """σᵢ = 1/i."""
    return with_spectrum(m, n, 1 / np.arange(1, min(m, n) + 1), dtype, seed)


def wide(x, dtype=np.float64):
    x = np.asarray(x)
    return x.astype(np.promote_types(x.dtype, dtype))


def factors(result, dtype=np.float64):
    """(left, right) whose product is the approximation, in at least the precision of `dtype`."""
    if hasattr(result, "B"):
        return wide(result.Q, dtype), wide(result.B, dtype)
    if hasattr(result, "Vh"):
        return wide(result.U, dtype) * wide(result.s, dtype), wide(result.Vh, dtype)
    return wide(result.V, dtype) * wide(result.w, dtype), wide(result.V, dtype).conj().T


def norm(x, kind="fro"):
    """Safe from overflow and underflow."""
    largest = np.abs(x).max(initial=0)
    if largest == 0:
        return 0.0
    scaled = (x / largest).astype(np.complex128 if np.iscomplexobj(x) else np.float64)
    return float(largest * np.linalg.norm(scaled, 2 if kind == "spectral" else "fro"))


def residual(a, result, kind="fro"):
    """Computed in a wider type than the factors have, wherever their rounding could show."""
    delicate = result.rel_error < 1e-12 and np.asarray(a).size <= 10**5
    left, right = factors(result, np.longdouble if delicate else np.float64)
    return norm(wide(a, left.dtype) - left @ right, kind)


def orthogonality(q):
    q = wide(q)
    return norm(q.conj().T @ q - np.eye(q.shape[1]), "spectral")


def optimal_rank(values, rtol):
    tails = np.append(np.cumsum(np.asarray(values, float)[::-1] ** 2)[::-1], 0)
    return int(np.argmax(tails <= rtol**2 * tails[0]))


def assert_promise(a, result, rtol=None, atol=None, kind="fro"):
    """`converged` is true of the factors, and `error` is their residual."""
    size = norm(wide(a), kind)
    true = residual(a, result, kind)
    floor = 20 * eps(next(iter(result))) * size
    if result.converged and (rtol is not None or atol is not None):
        assert true <= max(atol or 0, (rtol or 0) * size), "falsely converged"
    if result.error_is_bound:
        assert true <= result.error, "the bound fails"
    else:
        assert abs(result.error - true) <= max(0.01 * true, floor), "the error is misreported"


def assert_leading(values, result, eps, accuracy=5e-3, count=None):
    """The result has the leading ones of these decreasing values, as far as rounding lets it."""
    found = np.abs(wide(result.w if hasattr(result, "w") else result.s))[:count]
    wanted = np.append(values, np.zeros(result.rank))[: len(found)]
    # LAPACK's own values may be off by 100 eps where it has summed many like terms.
    allowed = accuracy * wanted + (20 * eps + 100 * 2.0**-52) * norm(np.asarray(values)[None])
    assert np.all(np.abs(found - wanted) <= allowed), "a value is off"


def residuals(a, result):
    """For each pair or triplet, in a wider type than the factors have."""
    hermitian = hasattr(result, "w")
    left, values = (result.V, result.w) if hermitian else (result.U, result.s)
    delicate = eps(left) < 1e-10 and np.min(result.residuals, initial=1) < 1e-13
    dtype = np.longdouble if delicate else np.float64
    u = wide(left, dtype)
    v = u if hermitian else wide(result.Vh, dtype).conj().T
    largest = abs(values[0]) if len(values) and values[0] else 1
    a, values = wide(a, dtype) / largest, wide(values, dtype) / largest
    found = np.linalg.norm(a @ v - u * values, axis=0)
    if not hermitian:
        found = np.maximum(found, np.linalg.norm(a.conj().T @ u - v * values, axis=0))
    return found.astype(np.float64)


def assert_residuals(a, result, residual_tol):
    """`converged` is true of the vectors, and `residuals` are theirs within 10% or a few eps."""
    if result.residuals is None:
        assert residual_tol is None
        return
    true = residuals(a, result)
    if result.converged and residual_tol is not None:
        assert np.all(true <= residual_tol), "the residuals have falsely converged"
    allowed = np.maximum(0.1 * true, 8 * eps(result.residuals))
    assert np.all(np.abs(result.residuals - true) <= allowed), "a residual is misreported"
