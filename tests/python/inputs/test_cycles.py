"""An object that holds a result, and that the result holds in turn, is freed."""

import gc
import weakref

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import lowspan
import oracle
from lowspan import _core, _factorize, _inputs
from lowspan._sparse import StoredSparse


class Model:
    """Its methods serve as an operator, a data set on disk, a callback and a communicator."""

    chunks, shape, dtype = None, (170, 180), np.dtype(float)

    def __init__(self):
        self.a = oracle.with_spectrum(*self.shape, 0.5 ** np.arange(20))

    def __getitem__(self, where):
        return self.a[where] if isinstance(where, tuple) else self.a.ravel()[where]

    def operator(self):
        return LinearOperator(self.shape, lambda x: self.a @ x, lambda x: x @ self.a, dtype=float)

    def stored_sparse(self):
        values = Model()
        values.a, values.shape, values.owner = self.a, (self.a.size,), self
        m, n = self.shape
        return StoredSparse(self.shape, True, n * np.arange(m + 1), np.tile(range(n), m), values)

    def ignore(self, *_):
        pass

    def fail(self, *_):
        raise KeyError


def failure_of(call):
    try:
        call()
    except KeyError as error:
        return error


def with_factors(f):
    return f, f.Q, f.B, f.V, f.T


HOLDERS = {
    "operator": lambda m: with_factors(lowspan.qb(m.operator(), rank=3)),
    "operator at rank 0": lambda m: with_factors(lowspan.qb(m.operator(), rtol=2)),
    "reader": lambda m: with_factors(lowspan.qb(m, rank=3)),
    "sparse reader": lambda m: with_factors(lowspan.qb(m.stored_sparse(), rank=3)),
    "progress": lambda m: lowspan.qb(m.a, rank=3, progress=m.ignore).extend(
        rank=5, progress=m.ignore
    ),
    "communicator": lambda m: lowspan.qb(m.a, rank=3, comm=_core.Communicator(0, 1, m.ignore, m)),
    "svd": lambda m: lowspan.svd(m.operator(), rank=3, progress=m.ignore),
    "stream": lambda m: lowspan.Incremental(rank=3).update(m),
    "error of a callback": lambda m: failure_of(lambda: lowspan.qb(m, rank=3, progress=m.fail)),
}


@pytest.fixture(autouse=True)
def plain_readers_and_communicators(monkeypatch):
    monkeypatch.setattr(_inputs, "STREAM_BYTES", 0)
    monkeypatch.setattr(_factorize, "native_comm", lambda comm, *_: comm)


@pytest.mark.parametrize("kind", HOLDERS)
def test_a_cycle_is_freed(kind):
    model = Model()
    model.result = HOLDERS[kind](model)
    assert model.result is not None
    alive = weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("form", [Model.operator, Model.stored_sparse, lambda m: m, lambda m: m.a])
def test_a_result_keeps_its_matrix_alive(form):
    f = lowspan.qb(form(Model()), rank=3)
    gc.collect()
    oracle.assert_promise(Model().a, f.extend(rtol=1e-3), 1e-3)
