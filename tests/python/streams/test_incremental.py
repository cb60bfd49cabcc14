import copy
import os
import pickle
import signal
import threading

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch

import lowspan
import oracle
import stream_cases
from lowspan import _inputs
from lowspan._sparse import StoredSparse
from paths import STORED
from processes import peak_bytes
from random_cases import shares
from stream_cases import small_stream, true_error

X = oracle.decaying(600, 40) + 0.01


def assert_bounded(x, result, rtol):
    true, size = true_error(x, result)
    assert result.converged
    assert true <= result.error <= rtol * size
    return true


@pytest.mark.parametrize("seeds", shares(100, 2000))
def test_random_streams_keep_their_bound(seeds):
    assert stream_cases.run_cases(seeds.start, len(seeds))["converged"] > 0.7 * len(seeds)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize(("shape", "rtol"), [((20000, 60), 0.15), ((9000, 1100), 0.12)])
def test_the_rank_is_near_the_least_and_the_bound_near_the_truth(shape, rtol, center):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(shape) / np.arange(1, shape[1] + 1) + 0.01
    stream = lowspan.Incremental(rtol=rtol, center=center)
    for rows in np.array_split(x, 7):
        stream.update(rows)
    result, centred = stream.result(), x - center * x.mean(axis=0)
    values = np.sqrt(np.linalg.eigvalsh(centred.T @ centred)[::-1])
    assert result.error <= 1.05 * assert_bounded(x, result, rtol)
    assert result.rank <= 1.05 * oracle.optimal_rank(values, rtol) + 1
    np.testing.assert_allclose(result.s[:5], values[:5], rtol=1e-3)
    np.testing.assert_allclose(result.mean, center * x.mean(axis=0), atol=1e-14)
    assert result.total_variance == pytest.approx((values**2).sum() / (len(x) - 1))


def test_small_values_survive_at_a_fixed_rank():
    values = 10.0 ** -np.arange(12)
    result = lowspan.Incremental(rank=11).update(oracle.with_spectrum(9000, 30, values)).result()
    np.testing.assert_allclose(result.s, values[:11], rtol=1e-3)
    assert 1e-11 <= result.error < 1.1e-11


def test_wide_sparse_rows_are_never_made_dense():
    setup = "x = scipy.sparse.random_array((3000, 50000), density=4e-4, format='csr', rng=rng)"
    assert peak_bytes(setup, "lowspan.Incremental(rank=3, center=True).update(x).result()") < 2e8


def test_ten_times_the_rows_take_no_more_memory():
    feed = "s = lowspan.Incremental(rtol=0.1); [s.update(x) for _ in range({})]; s.result()"
    setup = "x = rng.standard_normal((1000, 300)) / np.arange(1, 301)"
    assert peak_bytes(setup, feed.format(200)) < 1.1 * peak_bytes(setup, feed.format(20)) + 2e6


@pytest.mark.parametrize("noise", [0.02, 0.047])
def test_noise_that_fills_the_tolerance_is_not_kept(noise):
    rng, stream = np.random.default_rng(0), small_stream(100, rtol=0.05)
    x = rng.standard_normal((2000, 5)) @ oracle.orthonormal(rng, 400, 5).T
    x += noise * (5 / 400) ** 0.5 * rng.standard_normal(x.shape)
    assert len(pickle.dumps(stream.update(x))) < 30 * x[0].nbytes
    assert stream.result().rank == 5
    assert stream.result().error <= 1.01 * assert_bounded(x, stream.result(), 0.05)


def test_max_rank_caps_the_state():
    x = oracle.gaussian(np.random.default_rng(0), 2000, 500)
    stream = lowspan.Incremental(rtol=0.01, max_rank=4).update(x)
    assert len(pickle.dumps(stream)) < 130 * x[0].nbytes
    with pytest.warns(lowspan.ToleranceWarning, match="max_rank"):
        result = stream.result()
    assert (result.rank, result.status) == (4, "max_rank")
    assert true_error(x, result)[0] <= result.error


def test_an_absolute_tolerance_that_merges_have_spent_is_reported():
    rng, total = np.random.default_rng(0), small_stream(50, atol=20.0)
    parts = [oracle.gaussian(rng, 50, 60) for _ in range(120)]
    for rows in parts:
        total.merge(small_stream(50, atol=20.0).update(rows))
    with pytest.warns(lowspan.ToleranceWarning, match="already discarded"):
        result = total.result()
    assert result.status == "truncated"
    assert true_error(np.vstack(parts), result)[0] <= result.error


def test_constant_rows_need_no_component():
    result = small_stream(7, True, variance=0.9).update(np.full((100, 5), 0.1)).result()
    assert (result.rank, result.error, result.converged) == (0, 0, True)
    assert np.all(result.mean == 0.1)


def test_every_kind_of_batch_is_taken(tmp_path, monkeypatch):
    monkeypatch.setattr(_inputs, "STREAM_BYTES", 0)
    x = np.round(X * 1000).astype(np.float64)
    csr, stream = scipy.sparse.csr_array(x), small_stream(64, True, rtol=0.2)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        batches = [file.create_dataset("x", data=x), x.astype(np.int16), x.astype(np.float32)]
        batches += [x.tolist(), pd.DataFrame(x), torch.tensor(x), csr.tocoo(), x[:0], *x]
        for batch in [*batches, StoredSparse(x.shape, True, csr.indptr, csr.indices, csr.data)]:
            stream.update(batch)
    assert stream.rows == 9 * len(x)
    assert_bounded(np.tile(x, (9, 1)), stream.result(), 0.2)


def test_real_and_complex_rows_mix():
    z = oracle.decaying(300, 40, np.complex64)
    stream = small_stream(64, True, rtol=0.2).update(X).update(z).update(X[:9].astype(np.float32))
    stream = small_stream(64, True, rtol=0.2).update(scipy.sparse.csr_array(X)).merge(stream)
    assert stream.result().Vh.dtype == np.complex128
    assert_bounded(np.vstack([X, z, X[:9].astype(np.float32), X]), stream.result(), 0.2)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_a_copy_goes_on_as_the_original_does_and_apart_from_it(duplicate):
    stream = small_stream(64, True, rtol=0.1).update(X[:300])
    other = duplicate(stream)
    other = pickle.loads(other) if isinstance(other, bytes) else other
    copy.copy(stream).update(-X[:5])
    assert pickle.dumps(stream.update(X[300:])) == pickle.dumps(other.update(X[300:]))
    assert_bounded(np.vstack([X, X]), stream.merge(stream).result(), 0.1)
    assert other.rows == len(X)


def test_a_stream_of_format_1_goes_on():
    stored = STORED / "streams-1.pickle"
    x = np.sin(np.outer(np.arange(90), np.arange(12)) / 50) * (
        np.arange(90 * 12) % 11 == 0
    ).reshape(90, 12)
    for stream in pickle.loads(stored.read_bytes()):
        assert stream.rows == 50
        assert_bounded(x, stream.update(x[50:]).result(), 0.5)


def test_a_damaged_or_newer_pickle_is_refused():
    state = small_stream(8, True, rtol=0.1).update(X[:20, :3]).__getstate__()
    saved = state["stream"]
    for at in range(0, len(saved), 5):
        for spoilt in (saved[:at], saved[:at] + bytes([saved[at] ^ 64]) + saved[at + 1 :]):
            with pytest.raises(ValueError, match="saved stream"):
                lowspan.Incremental(rank=1).__setstate__(state | {"stream": spoilt})
    with pytest.raises(ValueError, match="upgrade"):
        lowspan.Incremental(rank=1).__setstate__(state | {"version": 2})


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("row", [0, 130, 599])
def test_a_bad_batch_leaves_the_stream_as_it_was(kind, center, row):
    stream = small_stream(64, center, rtol=0.1).update(X[:100])
    before, spoilt = pickle.dumps(stream), X.copy()
    spoilt[row, 7] = np.nan
    faults = {f"NaN at row {row}, column 7": spoilt, "39 columns, but the stream has 40": X[:, 1:]}
    for text, batch in faults.items():
        with pytest.raises(ValueError, match=text):
            stream.update(kind(batch))
        assert pickle.dumps(stream) == before
    assert_bounded(np.vstack([X[:100], X]), stream.update(X).result(), 0.1)


def test_an_interrupt_leaves_the_stream_as_it_was():
    stream = lowspan.Incremental(rtol=0.1).update(X)
    before = pickle.dumps(stream)
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        stream.update(np.broadcast_to(X[0], (2 * 10**9, 40)))
    assert pickle.dumps(stream) == before


def test_misuse_is_named():
    with pytest.raises(ValueError, match="give a tolerance"):
        lowspan.Incremental()
    with pytest.raises(ValueError, match="no rows yet"):
        lowspan.Incremental(rank=1).result()
    with pytest.raises(ValueError, match="same tolerance"):
        lowspan.Incremental(rank=1).merge(lowspan.Incremental(rank=1, center=True))
    with pytest.raises(ValueError, match="other stream has 3 columns"):
        lowspan.Incremental(rank=1).update(X).merge(lowspan.Incremental(rank=1).update(X[:, :3]))
    with pytest.raises(ValueError, match="masked entries"):
        lowspan.Incremental(rank=1).update(np.ma.masked_greater(X, 0.01))
    with pytest.raises(ValueError, match="needs its rows"):
        lowspan.Incremental(rank=1).update(scipy.sparse.linalg.aslinearoperator(X))
    with pytest.raises(ValueError, match="too large"):
        lowspan.Incremental(rank=1).update(np.full((9, 9), 1e308))
