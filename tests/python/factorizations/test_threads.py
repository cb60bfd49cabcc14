"""Teams of any size: the same bits, no new threads, little memory, and enough tasks."""

import os
import sys
from functools import partial

import numpy as np
import pytest
import scipy.sparse

import lowspan
from lowspan import _core
from paths import SUPPORT
from processes import output_of, peak_bytes, run_python
from random_cases import shares

QUIET = {"OMP_WAIT_POLICY": "passive", "OPENBLAS_NUM_THREADS": "1"}
MATRICES = """
import numpy as np, scipy.sparse, lowspan
rng = np.random.default_rng(0)
dense = rng.standard_normal((3000, 200), 'f') / np.arange(1, 201, dtype='f') @ \\
    rng.standard_normal((200, 2000), 'f')
sparse = scipy.sparse.random(20000, 3000, 0.004, 'csr', random_state=rng)
def calls():
    f = lowspan.qb(dense, rtol=1e-5)
    results = [lowspan.svd(dense, rank=30), lowspan.pca(dense[:, :300], variance=0.99),
               lowspan.pca(sparse, rank=5), lowspan.svd(sparse.tocsc(), rank=5)]
    return [f.Q, f.B, f.error] + [x for r in results for x in (r.U, r.s, r.Vh, r.error)]
"""


def on_threads(threads, script):
    return run_python(script, OMP_NUM_THREADS=str(threads), **QUIET)


def test_any_team_gives_the_same_bits_and_a_second_call_starts_no_thread():
    """A thread that is started anew has a new id, however briefly the one before it lived."""
    script = f"""{MATRICES}
import hashlib, os
first = calls()
threads = set(os.listdir('/proc/self/task'))
second = calls()
assert set(os.listdir('/proc/self/task')) == threads
assert len(threads) == int(os.environ['OMP_NUM_THREADS'])
print(hashlib.sha256(b''.join(np.asarray(x).tobytes() for x in first + second)).hexdigest())
"""
    assert len({on_threads(threads, script) for threads in (1, 3, 16, 64)}) == 1


def test_a_small_call_starts_no_team():
    script = """
        import os, numpy as np, lowspan
        a = np.random.default_rng(0).standard_normal((150, 150))
        lowspan.svd(a, rank=10), lowspan.pca(a, rtol=0.9), lowspan.qb(a, rank=20).Q
        print(len(os.listdir('/proc/self/task')))
    """
    assert on_threads(64, script) == "1\n"


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="there is only one processor")
def test_the_default_team_follows_the_affinity_unless_it_is_set(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    script = """
        import os
        from lowspan import _core
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        print(_core.default_threads())
    """
    assert run_python(script) == "1\n"
    assert on_threads(5, script) == "5\n"


def test_each_thread_takes_at_most_two_megabytes():
    setup = MATRICES.replace("\n", "\n" + 8 * " ")
    few, many = (peak_bytes(setup, "calls()", threads, **QUIET) for threads in (2, 64))
    assert many - few <= 62 * 2e6


@pytest.mark.parametrize("kind", ["dense", "tall", "sparse", "in place"])
def test_the_large_loops_have_a_task_for_each_of_128_cores(kind):
    rng = np.random.default_rng(0)
    if kind == "sparse":
        a = scipy.sparse.random(60000, 5000, 0.003, "csr", random_state=rng)
    else:
        m, n = (200000, 100) if kind == "tall" else (4000, 4000)
        a = rng.standard_normal((m, 20), "f") @ rng.standard_normal((20, n), "f")
    call = partial(lowspan.svd, a, rank=8)
    if kind in ("tall", "in place"):
        call = (
            partial(lowspan.pca, a, rank=20)
            if kind == "tall"
            else partial(lowspan.qb, a, rtol=1e-5)
        )
    loops = [(size, len(tasks)) for _, size, _, tasks in _core.rehearse(128, call)]
    largest = max(size for size, _ in loops)
    assert min(tasks for size, tasks in loops if size > largest / 2) >= 128


def random_cases_on_16_threads(seeds, kind):
    command = [sys.executable, SUPPORT / "random_cases.py", str(seeds.start), str(len(seeds)), kind]
    output_of(command, 1200, OMP_NUM_THREADS="16", **QUIET)


@pytest.mark.parametrize("seeds", shares(6, 100))
def test_large_random_cases_keep_the_promise_on_16_threads(seeds):
    random_cases_on_16_threads(seeds, "large")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dense", "sparse", "operator", "streamed", "search", "long"])
def test_the_other_random_cases_keep_it_too(kind):
    random_cases_on_16_threads(range(1000, 1100), kind)
