import json
import os
import pty
import resource
import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import scipy.stats

import lowspan
import oracle
from processes import mpi_launcher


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


REPORT = {
    "format_version": "<i8",
    "rank": "<i8",
    "error": "<f8",
    "rel_error": "<f8",
    "converged": "|b1",
    "status": "<U9",
    "error_is_bound": "|b1",
}
SVD = {"U": (60, 3), "s": (3,), "Vh": (3, 40)}
PCA = SVD | {"mean": (40,), "explained_variance": (3,), "explained_variance_ratio": (3,)}


@pytest.mark.parametrize(
    ("method", "factors"), [("qb", {"Q": (60, 3), "B": (3, 40)}), ("svd", SVD), ("pca", PCA)]
)
def test_version_1_of_the_result_format(command, saved, method, factors):
    npz, mat = saved.with_name("out.npz"), saved.with_name("out.mat")
    for out in (npz, mat):
        assert command(method, saved, "--rank", 3, "-o", out)[0] == 0
    with np.load(npz, allow_pickle=False) as file:
        arrays = dict(file)
    assert {name: (a.dtype.str, a.shape) for name, a in arrays.items()} == {
        **{name: (dtype, ()) for name, dtype in REPORT.items()},
        **{name: ("<f4", shape) for name, shape in factors.items()},
    }
    assert (arrays["format_version"], arrays["status"]) == (1, "converged")
    variables = scipy.io.loadmat(mat, squeeze_me=True)
    np.testing.assert_equal({k: v for k, v in variables.items() if k[0] != "_"}, arrays)


def test_pca_keeps_a_share_of_the_variance(command, tmp_path):
    x = oracle.decaying(80, 20) + 5
    np.save(tmp_path / "x.npy", x)
    call = ("pca", tmp_path / "x.npy", "--variance", 0.9)
    squares = np.linalg.svd(x - x.mean(axis=0), compute_uv=False) ** 2
    _, report, _ = command(*call, "--json", "-o", tmp_path / "out.npz")
    assert report["rank"] == oracle.optimal_rank(squares**0.5, 0.1**0.5)
    assert report["variance"] == pytest.approx(squares[: report["rank"]].sum() / squares.sum())
    with np.load(tmp_path / "out.npz") as f:
        restored = f["mean"] + f["U"] * f["s"] @ f["Vh"]
    assert oracle.norm(x - restored) == pytest.approx(report["error"])
    assert "% of the variance" in command(*call)[1]


def test_devices_lists_what_runs_and_says_why_the_rest_does_not(command):
    status, out, err = command("devices")
    assert status == 0
    assert [line.split()[0] for line in out.splitlines()] == lowspan.devices()
    for name in ("cuda:0", "opencl:0"):
        assert (f"{name} is not available: " in err) == (name not in lowspan.devices())


def test_the_device_flags_reach_the_factorization(command, saved):
    trace = saved.with_name("trace.json")
    flags = ("--device", "cpu", "--schedule", "sequential", "--timeline", trace)
    assert command("qb", saved, "--rank", 3, *flags)[0] == 0
    assert json.loads(trace.read_text())["traceEvents"]
    status, _, err = command("qb", saved, "--rank", 3, "--device", "cuda:99")
    assert status == 2
    assert "cuda:99 is not available" in err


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


def test_an_existing_output_survives_a_failed_run_and_a_failed_write(command, saved):
    out, bad = saved.with_name("out.npz"), saved.with_name("bad.npy")
    out.write_bytes(b"precious")
    np.save(bad, [[1, np.nan]])
    assert command("svd", bad, "--rank", 1, "-o", out)[0] == 2

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        status, _, err = command("svd", saved, "--rank", 20, "-o", out)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 2
    assert f"cannot write {out}" in err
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


def mpirun(processes, *arguments, prelude=""):
    """Runs the command with --mpi, after `prelude` on each process."""
    script = f"""
import sys, lowspan
from mpi4py.MPI import COMM_WORLD as world
from lowspan._cli.main import main
{textwrap.dedent(prelude)}
sys.exit(main())
"""
    launch = [*mpi_launcher(processes), sys.executable, "-c", script]
    return subprocess.run(
        list(map(str, [*launch, *arguments, "--mpi"])),
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=120,
    )


def test_under_mpi_each_process_reads_only_its_rows_and_one_file_is_written(tmp_path):
    a = oracle.with_spectrum(60001, 100, 0.5 ** np.arange(8))
    np.save(tmp_path / "a.npy", a)
    measure = """
        import pathlib, re
        def svd(a, factor=lowspan.svd, **options):
            result = factor(a, **options)
            mappings = pathlib.Path("/proc/self/smaps").read_text()
            pages = re.search(r"a\\.npy\\n.*?Rss: +(\\d+)", mappings, re.S)
            sys.stderr.write(f"{1024 * int(pages[1])} ")
            return result
        lowspan.svd = svd
    """
    flags = ("--rtol", 0.1, "--json", "-o", tmp_path / "out.npz")
    done = mpirun(3, "svd", tmp_path / "a.npy", *flags, prelude=measure)
    assert done.returncode == 0, done.stderr
    assert [int(size) / a.nbytes for size in done.stderr.split()] == pytest.approx(
        [1 / 3] * 3, abs=0.1
    )
    report = json.loads(done.stdout)
    assert (report["shape"], report["rank"]) == ([60001, 100], 4)
    with np.load(tmp_path / "out.npz") as f:
        assert oracle.norm(a - f["U"] * f["s"] @ f["Vh"]) == pytest.approx(report["error"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.npy", "out.npz"]


def test_under_mpi_a_process_may_have_no_rows(tmp_path):
    a, out = oracle.decaying(2, 5), tmp_path / "out.mat"
    scipy.sparse.save_npz(tmp_path / "a.npz", scipy.sparse.coo_array(a))
    done = mpirun(3, "qb", tmp_path / "a.npz", "--rank", 2, "--progress", "-o", out)
    assert done.returncode == 0, done.stderr
    f = scipy.io.loadmat(out)
    np.testing.assert_allclose(f["Q"] @ f["B"], a, atol=1e-14)


def test_under_mpi_a_gap_in_one_process_drops_the_column_in_all(tmp_path):
    x, out = oracle.decaying(9, 4), tmp_path / "scores.csv"
    x[-1, 1] = np.nan
    pd.DataFrame(x, list("abcdefghi")).to_csv(tmp_path / "a.csv")
    flags = ("--scale", "--missing", "drop", "-o", out, "--plot", tmp_path / "plot.png")
    done = mpirun(2, "pca", tmp_path / "a.csv", "--rank", 3, *flags)
    assert done.returncode == 0, done.stderr
    scores, z = pd.read_csv(out, index_col=0), scipy.stats.zscore(np.delete(x, 1, axis=1))
    assert "".join(scores.index) == "abcdefghi"
    np.testing.assert_allclose(scores @ scores.T, z @ z.T, atol=1e-12)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("if world.rank: sys.argv[2] = 'absent.npy'", "on process 1: cannot read absent.npy"),
        ("if world.rank: sys.argv[2] = sys.argv[2].replace('a.npy', 'nan.npy')", "NaN"),
        ("import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (2000, 2000))", "cannot write"),
        ("if world.rank: lowspan.svd = None", "on process 1: 'NoneType'"),
    ],
    ids=["reading", "factoring", "writing", "a bug"],
)
def test_under_mpi_a_fault_on_one_process_ends_all_with_one_message(saved, fault, message):
    np.save(saved.with_name("nan.npy"), np.full((60, 40), np.nan, np.float32))
    out = saved.with_name("out.npz")
    out.write_bytes(b"precious")
    prelude = f"import lowspan._cli.mpi as mpi; mpi._PATIENCE = 1\n{fault}"
    done = mpirun(2, "svd", saved, "--rank", 20, "-o", out, prelude=prelude)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("lowspan: error: ") == 1
    assert message in done.stderr
    assert out.read_bytes() == b"precious"


def test_residuals_are_reported_and_written_when_they_are_asked_for(command, tmp_path):
    np.save(tmp_path / "a.npy", oracle.decaying(90, 60))
    call = ("svd", tmp_path / "a.npy", "--rank", 4, "--json", "-o", tmp_path / "out.npz")
    status, report, _ = command(*call, "--residual-tol", 1e-10)
    assert status == 0
    assert report["residual"] == np.load(tmp_path / "out.npz")["residuals"].max() <= 1e-10
    assert "residual" not in command(*call)[1]
    assert "residuals" not in np.load(tmp_path / "out.npz")
