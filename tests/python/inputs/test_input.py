import numpy as np
import pytest

import lowspan
import oracle

METHODS = [lowspan.qb, lowspan.svd, lowspan.range_finder, lowspan.eigh]


def read_only(a):
    a = a.copy()
    a.flags.writeable = False
    return a


def unaligned(a):
    records = np.zeros(a.shape, [("tag", "u1"), ("value", a.dtype)])
    records["value"] = a
    return records["value"]


FORMS = {
    "int64": (lambda a: a.astype(np.int64), np.float64),
    "uint8": (lambda a: a.astype(np.uint8), np.float64),
    "float16": (lambda a: a.astype(np.float16), np.float32),
    "big-endian": (lambda a: a.astype(">f4"), np.float32),
    "read-only": (read_only, np.float64),
    "column-major": (np.asfortranarray, np.float64),
    "sliced": (lambda a: np.kron(a, np.ones((2, 3)))[::2, ::3], np.float64),
    "reversed": (lambda a: a[::-1, ::-1].copy()[::-1, ::-1], np.float64),
    "rows reversed": (lambda a: a[::-1].copy()[::-1], np.float64),
    "unaligned": (unaligned, np.float64),
    "list": (np.ndarray.tolist, np.float64),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", [lowspan.qb, lowspan.svd])
@pytest.mark.parametrize("options", [{"rtol": 0.02}, {"rank": 70, "overwrite": True}])
def test_every_form_of_an_array_gives_the_plain_result(form, method, options):
    convert, dtype = FORMS[form]
    a = np.round(oracle.decaying(120, 90) * 1500 + 128).clip(0, 255)
    plain = method(a.astype(dtype), **options)
    f = method(convert(a.copy()), **options)
    assert next(iter(f)).dtype == dtype
    assert f.rank == plain.rank
    assert f.error == pytest.approx(plain.error, rel=0.02)
    oracle.assert_promise(a, f, options.get("rtol"))


def test_booleans_and_broadcast_rows_are_read_and_left_alone():
    assert lowspan.svd(np.eye(5, dtype=bool), rtol=0.01).s.dtype == np.float64
    row = np.arange(40.0)
    repeated = np.lib.stride_tricks.as_strided(row, (30, 40), (0, 8))
    assert lowspan.qb(repeated, rtol=1e-10, overwrite=True).rank == 1
    assert np.array_equal(row, np.arange(40))


@pytest.mark.parametrize("order", "CF")
def test_overwrite_builds_b_in_the_input(order):
    a = np.array(oracle.decaying(90, 70), order=order)
    given = a.copy(order)
    f = lowspan.qb(given, rtol=0.1, overwrite=True)
    assert np.shares_memory(f.B, given)
    del given
    oracle.assert_promise(a, f, 0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", oracle.DTYPES)
def test_a_non_finite_entry_is_named_and_nothing_is_changed(method, dtype):
    with pytest.raises(ValueError, match="NaN at row 0, column 0"):
        method(np.array([[np.nan, 0], [0, 1]], dtype), rtol=0.1)
    a = oracle.gaussian(np.random.default_rng(0), 700, 700, dtype) * 1e30
    a[-1, -1] = -np.inf
    before = a.copy()
    with pytest.raises(ValueError, match="Inf at row 699, column 699"):
        method(a, rtol=0.1, overwrite=True)
    assert np.array_equal(a, before)


def test_entries_at_the_ends_of_the_range_are_handled_or_refused():
    with pytest.raises(ValueError, match="beyond the largest float32"):
        lowspan.qb(np.full((9, 9), 3e38, np.float32), rtol=0.1)
    subnormal = (oracle.decaying(30, 30) * 1e-39).astype(np.float32)
    oracle.assert_promise(subnormal, lowspan.svd(subnormal, rtol=0.2), 0.2)
    with pytest.warns(lowspan.ToleranceWarning):
        lowspan.qb(subnormal, rtol=1e-6)


@pytest.mark.parametrize(
    ("a", "fault", "text"),
    [
        (np.ones(3), ValueError, r"shape \(3,\)"),
        (np.ones((2, 2, 2)), ValueError, "2 dimensions"),
        ([[1, 2], [3]], ValueError, "not a matrix"),
        (np.array([["a"]]), TypeError, "type <U1"),
        (np.ones((2, 2), object), TypeError, "type object"),
        (None, TypeError, "NoneType"),
        (np.ma.masked_equal([[1.0, 2.0]], 2), ValueError, r"masked entries.*\(0, 1\)"),
    ],
)
def test_what_is_no_matrix_is_refused(a, fault, text):
    with pytest.raises(fault, match=text):
        lowspan.qb(a, rtol=0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("options", "fault", "text"),
    [
        ({}, ValueError, "give a tolerance"),
        ({"rtol": -1}, ValueError, "rtol is -1"),
        ({"atol": np.nan}, ValueError, "atol is nan"),
        ({"rtol": "0.1"}, TypeError, "rtol is '0.1'"),
        ({"rank": -2}, ValueError, "rank is -2"),
        ({"rank": 2.5}, TypeError, "rank is 2.5"),
        ({"rank": 2, "rtol": 0.1}, ValueError, "max_rank"),
        ({"rank": 2, "block_size": 0}, ValueError, "block_size is 0"),
        ({"rank": 2, "threads": 0}, ValueError, "threads is 0"),
        ({"rank": 2, "power_iters": -1}, ValueError, "power_iters is -1"),
        ({"rank": 2, "seed": -1}, ValueError, "seed is -1"),
        ({"rank": 2, "norm": "nuc"}, ValueError, "'fro', 'spectral'"),
        ({"rank": 2, "progress": 3}, TypeError, "progress is 3"),
        ({"rank": 2, "tol": 3}, TypeError, "unknown keyword 'tol'"),
    ],
)
def test_bad_options_are_named(method, options, fault, text):
    with pytest.raises(fault, match=text):
        method(np.eye(4), **options)


def test_absurdly_large_counts_are_clamped():
    assert lowspan.svd(np.eye(4), rank=10**30, block_size=10**30, threads=10**6).rank == 4


@pytest.mark.parametrize("method", [lowspan.qb, lowspan.svd, lowspan.range_finder])
@pytest.mark.parametrize("target", [{"rank": 30}, {"rtol": 0.1}])
def test_a_nan_that_appears_during_the_run_is_an_error(method, target):
    a = oracle.decaying(400, 300)

    def spoil(progress):
        a[5, 5] = np.nan

    with pytest.raises(ValueError, match="must not change"):
        method(a, block_size=4, sampling="gaussian", progress=spoil, **target)
