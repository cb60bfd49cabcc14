"""The manual's samples run, its links lead somewhere, and its layers are those of the tree."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from oracle import with_spectrum
from processes import mpi_launcher, run_python

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def samples(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands():
    """Calls of lowspan. scripts/test-install.sh runs the commands that build the C++ library."""
    lines = [line for page in PAGES for line in "".join(samples(page, "sh")).splitlines()]
    calls = [shlex.split(line, comments=True) for line in lines]
    return [call for call in calls if call[0] in ("lowspan", "mpirun")]


@pytest.mark.parametrize("page", [p for p in PAGES if samples(p)], ids=lambda page: page.name)
def test_the_samples_of_a_page_run_in_order(page, tmp_path):
    script = f"import os; os.chdir({str(tmp_path)!r})\n" + "\n".join(samples(page))
    run_python(script)


@pytest.mark.parametrize("call", commands(), ids=" ".join)
def test_the_sample_commands_run(call, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    a = with_spectrum(60, 40, 0.5 ** np.arange(40))
    np.save("matrix.npy", a)
    np.save("big.npy", a)
    np.savetxt("samples.csv", a, delimiter=",")
    scipy.io.mmwrite("matrix.mtx", a)
    Path("monthly_navy_winds.cdf").symlink_to("/usr/share/ferret-vis/data/monthly_navy_winds.cdf")
    if call[0] == "mpirun":
        launch = [*mpi_launcher(call[2]), sys.executable, "-m", *call[3:]]
        subprocess.run(launch, check=True, timeout=120)
    else:
        assert command(*call[1:])[0] == 0
    assert Path("factors.npz").exists() == ("-o" in call)


def test_the_cpp_sample_is_part_of_an_example_that_is_built():
    examples = "".join(path.read_text() for path in (ROOT / "examples").glob("*.cpp"))
    lines = "".join(block for page in PAGES for block in samples(page, "cpp")).splitlines()
    assert lines
    for line in lines:
        assert line.strip() in examples


def test_each_layer_includes_only_those_above_it():
    page = (ROOT / "docs" / "architecture.md").read_text()
    folders = [ROOT / name for name in re.findall(r"^\| `((?:include|src)/\w+)/`", page, re.M)]
    assert set(folders[1:]) == set((ROOT / "src").iterdir())
    for depth, folder in enumerate(folders):
        allowed = {above.name for above in folders[: depth + 1]}
        for path in folder.rglob("*.*"):
            assert set(re.findall(r'#include "(\w+)/', path.read_text())) <= allowed, path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
