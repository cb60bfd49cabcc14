import os
import pty
import subprocess
import sys

import numpy as np
import pytest
import scipy.io

import lowspan
import oracle


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, oracle.decaying(60, 40, np.float32))
    return path


@pytest.mark.parametrize("method", ["qb", "svd"])
def test_json_and_the_result_file_agree_with_the_true_error(command, saved, tmp_path, method):
    out, plot = tmp_path / "out.npz", tmp_path / "plot.png"
    status, report, _ = command(method, saved, "--rtol", 0.1, "--json", "-o", out, "--plot", plot)
    assert status == 0
    assert (report["shape"], report["dtype"], report["converged"]) == ([60, 40], "float32", True)
    assert report["seconds"] > 0
    with np.load(out, allow_pickle=False) as f:
        approximation = f["Q"] @ f["B"] if method == "qb" else f["U"] * f["s"] @ f["Vh"]
        assert (f["format_version"], f["rank"]) == (1, report["rank"])
    assert report["error"] == pytest.approx(oracle.norm(np.load(saved) - approximation), rel=0.01)
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.npy", "out.npz", "plot.png"]


def test_results_can_be_written_for_matlab(command, saved, tmp_path):
    assert command("svd", saved, "--rank", 3, "-o", tmp_path / "out.mat")[0] == 0
    np.testing.assert_allclose(
        scipy.io.loadmat(tmp_path / "out.mat")["s"], [[1], [1 / 2], [1 / 3]], rtol=1e-3
    )


def test_keywords_are_flags_and_the_file_is_never_overwritten(command, saved):
    before = saved.read_bytes()
    flags = "--rtol 0.2 --sampling gaussian --power-iters 1 --block-size 4 --seed 5 --threads 1"
    _, report, _ = command("qb", saved, *flags.split(), "--overwrite", "--json")
    f = lowspan.qb(np.load(saved), rtol=0.2, power_iters=1, block_size=4, seed=5)
    assert report["error"] == pytest.approx(f.error, rel=1e-4)
    assert saved.read_bytes() == before


def test_a_missed_tolerance_exits_with_1(command, saved):
    status, out, err = command("qb", saved, "--rtol", 1e-3, "--max-rank", 5)
    assert status == 1
    assert "max_rank" in out
    assert "not met" in err


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ([], "--rtol"),
        (["--rtol", "-1"], "rtol is -1"),
        (["--rtol", "x"], "invalid float"),
        (["--rank", "1", "-o", "missing/out.npz"], "does not exist"),
        (["--rank", "1", "-o", "."], "is a folder"),
        (["--rank", "1", "-o", "a.npy"], "different files"),
        (["--rank", "1", "--plot", "out.doc"], ".png"),
    ],
)
def test_a_bad_call_exits_with_2(command, saved, monkeypatch, arguments, text):
    monkeypatch.chdir(saved.parent)
    status, _, err = command("qb", saved, *arguments)
    assert status == 2
    assert text in err


def test_an_existing_output_survives_a_failed_run_and_a_failed_write(command, saved, monkeypatch):
    out, bad = saved.with_name("out.npz"), saved.with_name("bad.npy")
    out.write_bytes(b"precious")
    np.save(bad, [[1, np.nan]])
    assert command("svd", bad, "--rank", 1, "-o", out)[0] == 2

    def full_disk(stream, **arrays):
        stream.write(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "savez", full_disk)
    assert command("svd", saved, "--rank", 1, "-o", out)[0] == 2
    assert out.read_bytes() == b"precious"
    assert len(list(out.parent.iterdir())) == 3


def test_a_terminal_gets_a_progress_bar_and_a_pipe_does_not(saved):
    call = [sys.executable, "-m", "lowspan", "qb", saved, "--rtol", "0.1"]
    assert subprocess.run(call, capture_output=True, check=True).stderr == b""
    ours, theirs = pty.openpty()
    subprocess.run(["stty", "rows", "24", "cols", "80"], stdin=theirs, check=True)
    subprocess.run(call, stdout=subprocess.DEVNULL, stderr=theirs, check=True)
    assert b"of at most" in os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)


def test_the_demo_checks_its_own_errors(command):
    status, out, _ = command("demo")
    assert status == 0
    for line in out.splitlines()[-2:]:
        _, _, reported, checked, _ = line.split()
        assert float(reported) == pytest.approx(float(checked), rel=0.01)


def test_version(command):
    assert command("--version")[:2] == (0, f"lowspan {lowspan.__version__}\n")
