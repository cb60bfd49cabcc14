"""Ctrl-C, the end of the interpreter and a limit on memory, each in the middle of a call."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import lowspan
import oracle
from paths import ROOT
from processes import mpi_launcher, run_job, run_python

QUIET = {"OMP_WAIT_POLICY": "passive", "OPENBLAS_NUM_THREADS": "1"}

# The timer counts the processor's time, so the load of the machine does not matter. The portable
# kernels make a long call from a small matrix.
INTERRUPTED = """
import os, signal, time, numpy as np, scipy.sparse, lowspan
rng = np.random.default_rng(0)
{setup}
signal.signal(signal.SIGPROF, signal.default_int_handler)
start = time.process_time()
signal.setitimer(signal.ITIMER_PROF, {after})
try:
    {call}
except KeyboardInterrupt:
    print(time.process_time() - start - {after}, flush=True)
os._exit(0)
"""


@pytest.mark.parametrize("threads", ["1", "3"])
@pytest.mark.parametrize(
    ("setup", "call"),
    [
        pytest.param(
            "a = rng.standard_normal((3000, 6000)).view(complex)",
            "lowspan.qb(a, rank=3000, block_size=3000)",
            id="one block",
        ),
        pytest.param(
            "f = lowspan.qb(rng.standard_normal((5000, 5000)), rank=1, block_size=2500)",
            "f.extend(rank=2500)",
            id="extend",
        ),
        pytest.param(
            "i = np.arange(200000); a = scipy.sparse.csr_array((1.0 + i, (i, i % 3)))\n"
            "a = scipy.sparse.block_diag([a, a.T], 'csr')",
            "lowspan.qb(a, rtol=1e-12)",
            id="residual pass",
        ),
    ],
)
def test_ctrl_c_is_answered_inside_a_long_step(setup, call, threads):
    script = INTERRUPTED.format(setup=setup, call=call, after=1)
    assert (
        float(run_python(script, OMP_NUM_THREADS=threads, LOWSPAN_KERNEL="portable", **QUIET)) < 2
    )


def test_ctrl_c_is_answered_during_a_long_lapack_call_and_the_next_call_works():
    """A large LAPACK call is the only thing that starts a thread here."""
    script = """
        import os, signal, numpy as np, lowspan
        a = np.random.default_rng(0).standard_normal((1100, 1000)) * 0.98 ** np.arange(1000)
        def interrupt_lapack(*_):
            if len(os.listdir('/proc/self/task')) > 1:
                signal.signal(signal.SIGALRM, signal.SIG_IGN)
                raise KeyboardInterrupt
        signal.signal(signal.SIGALRM, interrupt_lapack)
        signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
        try:
            lowspan.svd(a, rank=1000)
        except KeyboardInterrupt:
            print(np.allclose(lowspan.svd(a, rank=1000).s, np.linalg.svd(a)[1], atol=1e-12))
    """
    assert run_python(script, OMP_NUM_THREADS="1", **QUIET) == "True\n"


@pytest.mark.parametrize("sampling", ["gaussian", "krylov"])
@pytest.mark.parametrize("products", range(4))
def test_a_qb_can_be_extended_after_ctrl_c_in_its_operator(products, sampling):
    a = oracle.decaying(600, 700)
    left = [np.inf]

    def times(matrix):
        def product(x):
            left[0] -= 1
            if left[0] == -1:
                raise KeyboardInterrupt
            return matrix @ x

        return product

    operator = LinearOperator(a.shape, times(a), times(a.T), times(a), a.dtype, times(a.T))
    f = lowspan.qb(operator, rank=16, block_size=8, sampling=sampling)
    left[0] = products
    with pytest.raises(KeyboardInterrupt):
        f.extend(rank=64)
    assert f.rank == 16
    q, b = f.extend(rank=64)
    np.testing.assert_allclose(q.T @ q, np.eye(64), atol=1e-13)
    np.testing.assert_allclose(b, q.T @ a, atol=1e-13)


def test_ctrl_c_on_one_process_ends_the_call_on_all():
    script = """
        import signal, numpy as np, lowspan
        from mpi4py import MPI
        comm = MPI.COMM_WORLD
        a = np.random.default_rng(comm.rank).standard_normal((300, 600))
        signal.signal(signal.SIGPROF, signal.default_int_handler)
        for attempt in range(3):
            signal.setitimer(signal.ITIMER_PROF, 0.3 * comm.rank)
            try:
                lowspan.qb(a, rank=600, block_size=1, power_iters=1000, comm=comm)
            except KeyboardInterrupt if comm.rank else RuntimeError as error:
                assert comm.rank or str(error) == 'on process 1: the call was interrupted'
        print(lowspan.svd(a, rank=3, comm=comm).rank)
    """
    output = run_job(*mpi_launcher("2"), sys.executable, "-c", textwrap.dedent(script))
    assert output.count("3") == 2


@pytest.mark.parametrize("method", [lowspan.svd, lowspan.qb])
def test_empty_rows_and_columns_cost_no_pass(method):
    """A pass over all 10¹² entries would take many minutes."""
    script = f"""
        import numpy as np, scipy.sparse, lowspan
        a = scipy.sparse.csr_array((np.arange(1., 6), (range(5), range(5))), shape=(10**6, 10**6))
        print(lowspan.{method.__name__}(a, rank=5).rel_error < 1e-12)
    """
    assert run_python(script, **QUIET) == "True\n"


@pytest.mark.parametrize("form", ["csr", "csc"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize("method", [lowspan.svd, lowspan.qb, lowspan.pca])
def test_the_error_is_true_with_empty_rows_and_columns(method, dtype, form):
    rng = np.random.default_rng(0)
    a = np.zeros((900, 700), dtype)
    block = oracle.with_spectrum(30, 20, [1, 0.5] + 18 * [100 * np.finfo(dtype).eps], dtype)
    a[np.ix_(rng.choice(900, 30, False), rng.choice(700, 20, False))] = block
    result = method(scipy.sparse.csr_array(a).asformat(form), rank=3)
    oracle.assert_promise(a - result.mean if method is lowspan.pca else a, result)


@pytest.mark.parametrize(
    "call",
    [
        "lowspan.qb(a[:20, :20], rank=3)",
        "lowspan.qb(a, rank=700, block_size=1, power_iters=1000)",
        "lowspan.svd(a, rank=30, progress=lambda p: time.sleep(0.001))",
        "lowspan.svd(aslinearoperator(a[:200, :200]), rank=30)",
        "lowspan.svd(Stored(), rank=3)",
        "lowspan.svd(a * 0.97 ** np.arange(700), rank=700)",
        "lowspan.Incremental(rank=10).update(a).result()",
    ],
)
def test_python_can_end_while_a_thread_is_in_a_call(call):
    """The slow destructor gives the thread time to ask for the GIL of a Python that is ending."""
    script = f"""
        import threading, time, numpy as np, lowspan, sys, types
        from scipy.sparse.linalg import aslinearoperator
        a = np.random.default_rng(0).standard_normal((900, 700))
        class Stored:
            shape, dtype, chunks = (100000, 700), a.dtype, None
            def __getitem__(self, index):
                time.sleep(0.001)
                return np.broadcast_to(a[0], self.shape)[index]
        class Slow:
            def __del__(self, sleep=time.sleep):
                sleep(0.2)
        sys.modules['slow'] = types.ModuleType('slow')
        sys.modules['slow'].slow = Slow()
        def work():
            while True: {call}
        threading.Thread(target=work, daemon=True).start()
        time.sleep(0.4)
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_bindings_leave_the_gil_to_one_file():
    """With nanobind's own guards, a daemon thread aborts and a check for signals can deadlock."""
    files = (ROOT / "python" / "bindings").iterdir()
    assert not [file.name for file in files if "gil_scoped" in file.read_text()]


def test_a_child_can_end_though_a_thread_of_its_parent_was_in_a_call():
    script = """
        import os, threading, time, numpy as np, lowspan
        a = np.random.default_rng(0).standard_normal((500, 500))
        options = dict(rank=500, block_size=1, power_iters=1000, threads=1)
        threading.Thread(target=lowspan.qb, args=[a], kwargs=options, daemon=True).start()
        time.sleep(0.2)
        if os.fork():
            print(os.wait()[1])
    """
    assert run_python(script, **QUIET) == "0\n"


@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
@pytest.mark.parametrize("environment", [{}, {"OMP_STACKSIZE": "40M"}])
def test_a_tight_limit_on_memory_gives_a_result_or_memory_error(limit, environment):
    """The room grows until the call succeeds, and each failure must leave the process usable."""
    script = f"""
        import resource, numpy as np, lowspan
        a = np.random.default_rng(0).standard_normal((600, 400))
        field = 0 if '{limit}' == 'RLIMIT_AS' else 5
        used = int(open('/proc/self/statm').read().split()[field]) * resource.getpagesize()
        for megabytes in range(2, 400, 3):
            resource.setrlimit(resource.{limit}, (used + (megabytes << 20), -1))
            try:
                print(megabytes > 2, lowspan.svd(a, rtol=0.3).converged)
                break
            except MemoryError:
                pass
    """
    assert run_python(script, OMP_NUM_THREADS="4", **QUIET, **environment) == "True True\n"


def test_a_forked_child_does_not_start_more_blas_threads_than_fit():
    script = """
        import os, resource, numpy as np, lowspan, threadpoolctl
        threadpoolctl.threadpool_limits(32, 'blas')
        a = np.random.default_rng(0).standard_normal((300, 200))
        lowspan.svd(a, rank=50)
        if os.fork() == 0:
            used = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (used + (50 << 20), -1))
            try:
                lowspan.svd(a, rank=50)
            except MemoryError:
                pass
            os._exit(0)
        print(os.wait()[1])
    """
    assert run_python(script, **QUIET) == "0\n"
