import os
import pickle
import time

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse
import xarray
from distributed import Client, LocalCluster

import lowspan.dask
import oracle
from processes import run_python
from stream_cases import true_error

X = oracle.decaying(900, 60) + 0.01


def assert_good(x, result, rtol, center=True):
    true, size = true_error(x, result)
    assert result.converged
    assert true <= result.error <= rtol * size
    values = np.linalg.svd(x - center * x.mean(axis=0), compute_uv=False)
    assert result.rank <= 1.1 * oracle.optimal_rank(values, rtol) + 1


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_array])
@pytest.mark.parametrize("chunks", [-1, (100, -1), (-1, 7), (10, 25), ((0, 1, 899), -1)])
@pytest.mark.parametrize("method", ["svd", "pca"])
def test_any_chunking_gives_the_factors(method, chunks, kind):
    x = da.from_array(X, chunks).map_blocks(kind)
    result = getattr(lowspan.dask, method)(x, rtol=0.2)
    assert_good(X, result, 0.2, method == "pca")
    assert isinstance(result.U, da.Array)
    assert oracle.norm(X - result.mean - result.scores.compute() @ result.Vh) <= result.error


@pytest.mark.parametrize("dtype", [np.float32, np.complex128, np.int16])
def test_xarray_and_other_types(dtype):
    x = (1000 * oracle.decaying(300, 20, np.result_type(dtype, np.float32))).astype(dtype)
    result = lowspan.dask.pca(xarray.DataArray(x).chunk(16), variance=0.91)
    assert_good(x, result, 0.3)
    assert result.U.dtype == result.U.compute().dtype == result.Vh.dtype


def test_unknown_chunk_sizes_and_an_absolute_tolerance():
    x = da.from_array(X, (20, -1))
    chosen = X[:, 0] > 0.01
    assert_good(X[chosen], lowspan.dask.pca(x[x[:, 0] > 0.01], rtol=0.2), 0.2)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        lowspan.dask.svd(x[x[:, 0] > 0.01], atol=0.1)
    assert_good(X, lowspan.dask.svd(x.rechunk({0: 5}), atol=0.1 * oracle.norm(X)), 0.1, False)


def test_long_columns_are_cut_before_they_are_joined(monkeypatch):
    monkeypatch.setattr(lowspan.dask, "_BLOCK_BYTES", X[:100].nbytes)
    result = lowspan.dask.pca(da.from_array(X, (-1, 7)), rtol=0.2)
    assert result.U.numblocks == (9, 1)
    assert_good(X, result, 0.2)


@pytest.mark.parametrize(("threads", "started"), [(None, 0), (2, 1)])
def test_a_task_keeps_to_one_thread_unless_it_is_given_more(threads, started):
    script = f"""
import os, dask, dask.array, dask.callbacks, numpy, lowspan.dask
x = dask.array.from_array(numpy.random.default_rng(0).random((8000, 300)), (4000, -1))
counts = []
def count(*_): counts.append(len(os.listdir("/proc/self/task")))
with dask.config.set(scheduler="sync"), dask.callbacks.Callback(pretask=count, posttask=count):
    lowspan.dask.svd(x, rank=5, threads={threads})
print(max(counts) - counts[0])
"""
    assert int(run_python(script)) == started


def test_faults_are_named():
    spoilt = X.copy()
    spoilt[205, 3] = np.nan
    with pytest.raises(ValueError, match=r"row 2 of the array's chunks.*NaN at row 5, column 3"):
        lowspan.dask.svd(da.from_array(spoilt, (100, 30)), rank=2)
    filled = xarray.DataArray(np.nan_to_num(spoilt, nan=-9), attrs={"_FillValue": -9}).chunk(50)
    with pytest.raises(ValueError, match="masked"):
        lowspan.dask.svd(filled, rank=2)
    with pytest.raises(TypeError, match="backed by Dask"):
        lowspan.dask.svd(X, rank=2)
    with pytest.raises(TypeError, match="unknown keyword 'scale'"):
        lowspan.dask.pca(da.from_array(X), rank=2, scale=True)


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    settings["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        yield client


def logged_chunks(folder, rows, fatal=None):
    """Twelve chunks. Each leaves a file when it is computed, and one may end its process, once."""

    def chunk(index):
        (folder / f"{index} {os.getpid()} {time.monotonic_ns()}").touch()
        if index == fatal and len(list(folder.glob(f"{index} *"))) == 1:
            os._exit(1)
        time.sleep(0.05)
        return np.random.default_rng(index).standard_normal((rows, 50)) / np.arange(1, 51)

    folder.mkdir()
    parts = [da.from_delayed(dask.delayed(chunk)(i), (rows, 50), float) for i in range(12)]
    whole = [np.random.default_rng(i).standard_normal((rows, 50)) for i in range(12)]
    return da.concatenate(parts), np.vstack(whole) / np.arange(1, 51)


def received(client):
    """The bytes that the workers have taken from one another."""
    logs = client.run(lambda dask_worker: [t["total"] for t in dask_worker.transfer_incoming_log])
    return sum(map(sum, logs.values()))


@pytest.mark.parametrize("rows", [2000, 20000])
def test_chunks_are_computed_once_and_stay_on_their_workers(client, tmp_path, rows):
    x, whole = logged_chunks(tmp_path / "log", rows)
    before = received(client)
    assert_good(whole, lowspan.dask.pca(x, rtol=0.2), 0.2)
    computed = [path.name.split() for path in (tmp_path / "log").iterdir()]
    assert sorted(int(index) for index, *_ in computed) == list(range(12))
    assert len({process for _, process, _ in computed}) == 2
    assert 0 < received(client) - before < 14 * 1.2 * 8 * 50 * 50


def test_the_job_survives_the_loss_of_a_worker(client, tmp_path):
    x, whole = logged_chunks(tmp_path / "log", 500, fatal=7)
    result = lowspan.dask.pca(x, rtol=0.2)
    assert len(list((tmp_path / "log").glob("7 *"))) == 2
    assert_good(whole, result, 0.2)


def test_a_result_pickles():
    result = pickle.loads(pickle.dumps(lowspan.dask.svd(da.from_array(X, 100), rank=3)))
    assert oracle.orthogonality(result.U.compute()) < 1e-6
