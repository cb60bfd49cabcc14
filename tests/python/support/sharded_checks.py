"""Run by every process of a job: `sharded_checks.py mpi|gloo [CASES]`."""

import gc
import sys
import warnings
import weakref

import numpy as np
import pytest
import scipy.sparse

import lowspan
import oracle
import random_cases
from lowspan import _core
from lowspan._factorize import decompose


class Mpi:
    def __init__(self):
        from mpi4py import MPI

        self.comm = MPI.COMM_WORLD
        self.rank, self.size, self.gather = self.comm.rank, self.comm.size, self.comm.allgather


class Gloo:
    def __init__(self):
        import torch.distributed

        self.engine = torch.distributed
        self.engine.init_process_group("gloo")
        self.comm = self.engine.group.WORLD
        self.rank, self.size = self.comm.rank(), self.comm.size()

    def gather(self, value):
        values = [None] * self.size
        self.engine.all_gather_object(values, value)
        return values

    def close(self):
        """Gloo's threads end with the group, and abort the process if they outlast Python."""
        group = weakref.ref(self.comm)
        self.engine.destroy_process_group()
        del self.comm
        gc.collect()
        assert group() is None, "something still holds the group"


def my_rows(world, rng, m):
    """Uneven shards, often empty or of a few rows."""
    cuts = [
        rng.choice([0, min(3, m), m, *rng.integers(0, m + 1, 3)]) for _ in range(world.size - 1)
    ]
    cuts = [0, *sorted(cuts), m]
    return slice(cuts[world.rank], cuts[world.rank + 1])


def whole(world, result):
    """The result with its left factor gathered, once the rest is seen to be replicated."""
    left, *rest = result
    replicas = world.gather([result.rank, result.error, result.status, *rest])
    for other in replicas:
        assert all(map(np.array_equal, other, replicas[0]))
    if isinstance(result, lowspan.QB):
        result._arrays["Q"] = np.vstack(world.gather(left))
    else:
        result.U = np.vstack(world.gather(left))
    return result


def random_case(world, seed):
    rng = np.random.default_rng(seed)
    a = random_cases.matrix(rng, hermitian=False)
    options = random_cases.keywords(rng, a)
    method = [lowspan.qb, lowspan.svd][rng.integers(2)]
    mine = a[my_rows(world, rng, len(a))]
    given = random_cases.presented(mine, rng.choice(["dense", "dense", "sparse"]))
    result = whole(world, method(given, comm=world.comm, **options))
    oracle.assert_promise(a, result, options.get("rtol"), options.get("atol"), options["norm"])
    assert oracle.orthogonality(next(iter(result))) < 30 * max(4, *a.shape) * oracle.eps(a)
    assert result.status != "rounding_floor" or result.rel_error < 200 * oracle.eps(a)


def agrees_with_one_process(world):
    rng = np.random.default_rng(0)
    weights = np.linspace(1, 5, 900)
    for n in (40, 700):
        a = oracle.with_spectrum(900, n, np.exp(-np.arange(n) / 8)) + 0.01
        for make in (np.asarray, scipy.sparse.csr_array):
            rows = my_rows(world, rng, len(a))
            for method in (lowspan.svd, lowspan.pca, lowspan.pod):
                weighted = method is lowspan.pod
                one = method(make(a), rtol=0.02, **({"weights": weights} if weighted else {}))
                mine = {"weights": weights[rows]} if weighted else {}
                many = whole(world, method(make(a[rows]), rtol=0.02, comm=world.comm, **mine))
                assert many.rank == one.rank
                np.testing.assert_allclose(many.s, one.s, rtol=1e-4)
                target = a - many.mean if method is lowspan.pca else a
                root = np.sqrt(weights)[:, None] if weighted else 1
                true = oracle.norm(root * (target - many.U * many.s @ many.Vh))
                assert true <= 0.02 * oracle.norm(root * target)
                assert many.error == pytest.approx(true, rel=0.01)
                assert oracle.orthogonality(root * many.U) < 1e-13


def weighs_centres_and_signs_as_one_process_does(world):
    rng = np.random.default_rng(5)
    for shape, dtype, offset in (((300, 50), np.complex128, 0.001), ((50, 300), np.float64, 3)):
        a = oracle.with_spectrum(*shape, 0.7 ** np.arange(50), dtype)
        a += offset * rng.standard_normal((len(a), 1))
        for weights in (np.linspace(1, 5, len(a)), np.arange(len(a)) % 3):
            for make in (np.asarray, scipy.sparse.csr_array):
                rows = my_rows(world, rng, len(a))
                options = {"rank": 5, "center": True, "residual_tol": 1e-10}
                one = lowspan.pod(make(a), weights=weights, **options)
                many = lowspan.pod(make(a[rows]), weights=weights[rows], comm=world.comm, **options)
                assert many.converged
                assert many.error == pytest.approx(one.error)
                np.testing.assert_allclose(many.mean, one.mean[rows], atol=1e-13)
                np.testing.assert_allclose(many.modes, one.modes[rows], atol=1e-7)
                np.testing.assert_allclose(many.Vh, one.Vh, atol=1e-7)


def chooses_as_one_process_does(world):
    rng = np.random.default_rng(1)
    for shape in ((900, 300), (200, 700), (9000, 130)):
        a = oracle.decaying(*shape)
        mine = a[my_rows(world, rng, len(a))]
        for target in ({"rank": 6}, {"rtol": 0.08}, {"rank": 6, "residual_tol": 1e-11}):
            many, method = decompose(mine, comm=world.comm, **target)
            assert method == decompose(a, **target)[1]
            oracle.assert_promise(a, whole(world, many), target.get("rtol"))
            oracle.assert_residuals(a, many, target.get("residual_tol"))
        for method in _core.methods if len(a) < 1000 else ():
            many, used = decompose(mine, comm=world.comm, method=method, rank=6)
            assert used == method
            np.testing.assert_allclose(many.s, 1 / np.arange(1, 7), rtol=1e-3)
            oracle.assert_promise(a, whole(world, many))


def scales_and_drops_as_one_process_does(world):
    rng = np.random.default_rng(2)
    a = oracle.decaying(300, 50) * np.geomspace(1e-3, 1e3, 50) + np.arange(50) % 2 * 100
    a[[0, 170, 299], [3, 4, 49]] = np.nan
    kept, whole_rows = ~np.isnan(a).any(axis=0), ~np.isnan(a).any(axis=1)
    scaled = np.where(kept, (a - a.mean(axis=0)) / a.std(axis=0), 0)
    for make in (np.asarray, scipy.sparse.csr_array, np.ma.masked_invalid):
        rows = my_rows(world, rng, len(a))
        options = {"rtol": 0.2, "missing": "drop", "comm": world.comm}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*have missing entries")
            many = whole(world, lowspan.pca(make(a[rows]), scale=True, **options))
            modes = lowspan.pod(make(a[rows]), **options)
        assert np.array_equal(many.kept, kept)
        oracle.assert_promise(scaled, many, 0.2)
        assert np.array_equal(modes.kept, whole_rows[rows])
        oracle.assert_promise(np.where(whole_rows[:, None], a, 0), whole(world, modes), 0.2)


def the_implicit_form_works(world):
    a = oracle.decaying(200, 90)
    rows = my_rows(world, np.random.default_rng(3), len(a))
    f = lowspan.qb(a[rows], rtol=0.3, comm=world.comm).extend(rtol=0.05)
    np.testing.assert_allclose(f.apply_qh(a[rows]), f.B, atol=1e-13)
    np.testing.assert_allclose(f.apply_q(f.B), f.Q @ f.B, atol=1e-13)
    oracle.assert_promise(a, whole(world, f), 0.05)


def all_fail_alike(world):
    last = world.rank == world.size - 1
    a = oracle.decaying(100, 80, seed=world.rank)
    spoilt = a.copy()
    spoilt[5, 6] = np.nan

    def failing(progress):
        raise KeyError("from the callback")

    faults = [
        ("(?i)nan", spoilt, {}),
        ("columns", a[:, 1:], {}),
        ("size of an entry", a.astype(np.float32), {}),
        ("dimensions", a[0], {}),
        ("rtol", a, {"rtol": 0.2}),
        ("rtol", a, {"rtol": -1}),
        ("seed", a, {"seed": 1}),
        ("keyword", a, {"tol": 1}),
        ("from the callback", a, {"progress": failing}),
    ]
    for method in (lowspan.qb, lowspan.svd, lowspan.pca):
        for text, matrix, options in faults:
            keywords = {"rtol": 0.1, "comm": world.comm} | (options if last else {})
            with pytest.raises((ValueError, RuntimeError), match=text) as caught:
                method(matrix if last else a, **keywords)
            assert len(set(world.gather(repr(caught.value)))) == 1
    cancelled = lowspan.qb(a, rtol=0.01, block_size=8, comm=world.comm, progress=lambda _: not last)
    assert cancelled.status == "cancelled"


def main(engine, cases="40"):
    warnings.simplefilter("ignore", lowspan.ToleranceWarning)
    world = Mpi() if engine == "mpi" else Gloo()
    agrees_with_one_process(world)
    weighs_centres_and_signs_as_one_process_does(world)
    chooses_as_one_process_does(world)
    scales_and_drops_as_one_process_does(world)
    the_implicit_form_works(world)
    if world.size > 1:
        all_fail_alike(world)
    for seed in range(1000 * world.size, 1000 * world.size + int(cases)):
        try:
            random_case(world, seed)
        except Exception as error:
            error.add_note(f"in case {seed}")
            raise
    if engine == "gloo":
        world.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
