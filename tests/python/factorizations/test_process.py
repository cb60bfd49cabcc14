"""How a run behaves inside its process: progress, signals, threads, forks and memory."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lowspan
import oracle
from processes import peak_bytes, run_python


@pytest.mark.parametrize(
    ("call", "copies"),
    [
        ("f = lowspan.qb(a, rtol=1e-5, overwrite=True); f.Q, f.B", 0),
        ("f = lowspan.qb(a, rtol=1e-5); f.Q, f.B", 1),
        ("f = lowspan.qb(a, rtol=1e-3); f.Q, f.B", 0),
        ("lowspan.svd(a, rtol=1e-3)", 0),
        ("lowspan.svd(a, rtol=1e-5, overwrite=True)", 0),
        ("lowspan.range_finder(a, rtol=1e-5)", 0),
        ("lowspan.svd(a[::-1, ::2], rank=10)", 0),
    ],
)
def test_a_is_copied_only_for_a_fine_tolerance_without_overwrite(call, copies):
    setup = "a = rng.standard_normal((8000, 20), 'f') @ rng.standard_normal((20, 8000), 'f')"
    assert peak_bytes(setup, call) < (copies + 0.2) * 4 * 8000**2


def test_float32_is_never_widened():
    setup = "a = rng.standard_normal((20000, 10), 'f') @ rng.standard_normal((10, 500), 'f')"
    assert peak_bytes(setup, "assert lowspan.svd(a, rtol=1e-2).U.dtype == 'f'") < 4 * 20000 * 500


@pytest.mark.parametrize("method", [lowspan.qb, lowspan.svd])
@pytest.mark.parametrize(
    "target", [{"rtol": 0.06}, {"rank": 60}, {"rtol": 0.01, "norm": "spectral"}]
)
def test_a_callback_that_returns_false_cancels(method, target):
    a = oracle.decaying(800, 800)
    seen = []

    def callback(progress):
        seen.append(progress.rank)
        return progress.rank < 16

    f = method(a, **target, block_size=8, progress=callback)
    assert seen == [8, 16]
    assert (f.rank, f.converged, f.status) == (16, False, "cancelled")
    oracle.assert_promise(a, f, kind=target.get("norm", "fro"))


def test_an_exception_in_a_callback_passes_through_and_leaves_the_result_usable():
    a = oracle.decaying(200, 200)
    f = lowspan.qb(a, rtol=0.3)
    with pytest.raises(ZeroDivisionError):
        f.extend(rtol=0.05, progress=lambda progress: 1 / 0)
    oracle.assert_promise(a, f, 0.3)
    oracle.assert_promise(a, f.extend(rtol=0.05), 0.05)


def test_the_bar_goes_to_the_error_stream(capsys):
    lowspan.qb(oracle.decaying(50, 50), rtol=0.1, progress=True)
    captured = capsys.readouterr()
    assert not captured.out
    assert "rank" in captured.err


def test_other_threads_run_meanwhile_and_ctrl_c_interrupts():
    """The run would take hours, and the signal comes from a thread that needs the GIL."""
    script = """
        import signal, threading, numpy as np, lowspan
        signal.signal(signal.SIGINT, signal.default_int_handler)
        a = np.random.default_rng(0).standard_normal((3000, 3000))
        threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
        try:
            lowspan.qb(a, rank=3000, block_size=1, power_iters=50)
        except KeyboardInterrupt:
            print("interrupted")
    """
    assert run_python(script) == "interrupted\n"


def test_concurrent_calls_give_the_same_result():
    a = oracle.decaying(400, 300)
    together = threading.Barrier(4)

    def run(_):
        together.wait()
        return lowspan.svd(a, rtol=0.1).s

    with ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(s, lowspan.svd(a, rtol=0.1).s) for s in pool.map(run, range(4)))


def test_a_forked_child_can_use_threads_again():
    script = """
        import multiprocessing, numpy as np, lowspan
        def rank(_=None):
            return lowspan.qb(np.eye(600), rtol=0.9, threads=2).rank
        expected = rank()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.map(rank, [0]) == [expected] == [rank()])
    """
    assert run_python(script) == "True\n"


def test_the_kernel_can_be_chosen(monkeypatch):
    a = oracle.decaying(100, 80)
    best = lowspan.svd(a, rank=5).s
    monkeypatch.setenv("LOWSPAN_KERNEL", "portable")
    np.testing.assert_allclose(lowspan.svd(a, rank=5).s, best, rtol=1e-12)
    monkeypatch.setenv("LOWSPAN_KERNEL", "abacus")
    with pytest.raises(ValueError, match=r"'abacus'.*portable"):
        lowspan.svd(a, rank=5)
