"""The speed of the wheel in dist/ beside torch and scikit-learn, over its speed alone."""

import subprocess
import sys
import sysconfig
import venv
import zipfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import harness

ORDERS = {
    "alone": ["lowspan"],
    "imported after them": ["torch", "sklearn", "lowspan"],
    "imported before them": ["lowspan", "sklearn", "torch"],
}
SHAPES = [(1000, 500), (4000, 2000)]
FOLLOWS = {"nothing": "none", "a torch call": "torch", "a scikit-learn call": "sklearn"}

# Each line names a neighbour and a shape. The neighbours' calls are the smallest that wake their
# threads, and count towards the time.
WORKER = """
import importlib, sys
import numpy as np

rng = np.random.default_rng(0)
points, matrices, calls = rng.standard_normal((600, 2)), {}, {}
for name in sys.argv[1:]:
    module = importlib.import_module(name)
    if name == "torch":
        calls[name] = module.ones(100_000).neg_
    elif name == "sklearn":
        from sklearn.cluster import KMeans
        model = KMeans(2, n_init=1, random_state=0).fit(points)
        calls[name] = lambda: model.predict(points)
for call in calls.values():
    call()

import lowspan
for line in sys.stdin:
    neighbour, m, n = line.split()
    if (m, n) not in matrices:
        matrices[m, n] = rng.standard_normal((int(m), int(n))) / (1 + np.arange(int(n)))
    calls.get(neighbour, lambda: None)()
    print(lowspan.svd(matrices[m, n], rtol=0.1).rank, flush=True)
"""


def install(wheel: Path, folder: Path) -> Path:
    """An interpreter that finds the wheel first, and this environment's packages behind it."""
    venv.create(folder, symlinks=True)
    site = next(folder.glob("lib/python*/site-packages"))
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    (site / "neighbours.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "bin" / "python"


def ask(worker: "subprocess.Popen[str]", *words: object) -> int:
    assert worker.stdin
    assert worker.stdout
    print(*words, file=worker.stdin, flush=True)
    return int(worker.stdout.readline())


def main() -> None:
    tag = f"cp{sys.version_info.major}{sys.version_info.minor}"
    wheel = next((Path(__file__).resolve().parent.parent / "dist").glob(f"*-{tag}-*.whl"), None)
    if wheel is None:
        raise SystemExit("dist/ has no wheel for this Python; `make wheel` builds one")
    rows = []
    with ExitStack() as stack:
        python = install(wheel, Path(stack.enter_context(TemporaryDirectory())))
        start = partial(subprocess.Popen, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        workers = {
            name: stack.enter_context(start([python, "-c", WORKER, *order]))
            for name, order in ORDERS.items()
        }
        for m, n in SHAPES:
            for worker in workers.values():
                ask(worker, "none", m, n)
            for label, neighbour in FOLLOWS.items():
                times = harness.race(
                    {name: partial(ask, w, neighbour, m, n) for name, w in workers.items()}
                )
                alone = times.pop("alone")
                speeds = [alone / time for time in times.values()]
                rows.append([f"{m} × {n}", label, 1000 * alone, *speeds])
    harness.print_table(["Matrix", "Each call follows", "Alone, ms", *list(ORDERS)[1:]], rows)
