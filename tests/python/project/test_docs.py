"""The samples of the manual and of `help` run, and its links and layers are those of the tree."""

import doctest
import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import lowspan
from lowspan._options import Options
from oracle import with_spectrum
from paths import ROOT
from processes import mpi_launcher, run_python

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
GUIDE = ROOT / "docs" / "guide.md"
DECIMAL = r"\d+\.\d+"
RANK = r"(?<=rank )\d+"

# The keywords that a call refuses, or that have no effect on it.
NOT_FOR = {
    "qb": {"residual_tol"},
    "range_finder": {"residual_tol", "overwrite"},
    "svd": {"device_panels"},
    "eigh": {"device_panels", "missing", "comm"},
    "pca": {"device_panels"},
    "pod": {"device_panels"},
}


def samples(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands():
    """Calls of lowspan. scripts/test-install.sh runs the commands that build the C++ library."""
    lines = [line for page in PAGES for line in "".join(samples(page, "sh")).splitlines()]
    calls = [shlex.split(line, comments=True) for line in lines]
    return [call for call in calls if call[0] in ("lowspan", "mpirun")]


def printed_by_samples(page, folder):
    """Runs a page's samples in order, as one script, and returns what each has printed."""
    script = "\nprint(end='\\f')\n".join(samples(page))
    for path in re.findall(r'"(/usr/share/[^"]*)"', script):
        if not Path(path).exists():
            pytest.skip(f"there is no {path}")
    return run_python(f"import os; os.chdir({str(folder)!r})\n{script}").split("\f")


def says_the_same(printed, shown):
    """Another processor may move a rank or a decimal by 2%, or by one in its last digit."""
    varying = f"{DECIMAL}|{RANK}"
    if re.split(varying, printed) != re.split(varying, shown):
        return False
    for ours, theirs in zip(re.findall(varying, printed), re.findall(varying, shown), strict=True):
        last_digit = 10.0 ** -len(theirs.partition(".")[2])
        if float(ours) != pytest.approx(float(theirs), rel=0.02, abs=1.01 * last_digit):
            return False
    return True


@pytest.mark.parametrize(
    "page", [p for p in PAGES if samples(p) and p != GUIDE], ids=lambda page: page.name
)
def test_the_samples_of_a_page_run_in_order(page, tmp_path):
    assert len(printed_by_samples(page, tmp_path)) == len(samples(page))


def test_the_guide_shows_what_its_samples_print(tmp_path):
    outputs = [text for text in printed_by_samples(GUIDE, tmp_path) if text]
    for printed, shown in zip(outputs, samples(GUIDE, "text"), strict=True):
        assert says_the_same(printed, shown), printed


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("rank 101 of 500, error 0.0301", True),
        ("rank 104 of 500, error 0.0300", False),
        ("rank 100 of 501, error 0.0300", False),
        ("rank 100 of 500, error 0.0310", False),
        ("rank 100 of 500, error nan", False),
    ],
)
def test_only_small_differences_from_the_guide_pass(printed, same):
    assert says_the_same(printed, "rank 100 of 500, error 0.0300") == same


@pytest.mark.parametrize("name", [*NOT_FOR, "Incremental"])
def test_the_example_in_help_prints_what_it_shows(name):
    text = getattr(lowspan, name).__doc__
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("name", NOT_FOR)
def test_help_lists_the_keywords_that_apply(name):
    function = getattr(lowspan, name)
    parameters = inspect.signature(function).parameters.values()
    own = {parameter.name for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY}
    listed = re.findall(r"^    (\w+): \S", function.__doc__, re.MULTILINE)
    assert sorted(listed) == sorted((set(Options.__annotations__) | own) - NOT_FOR[name])


def test_the_reference_lists_every_keyword():
    table = re.findall(r"^\| (.*?) \|", (ROOT / "docs" / "reference.md").read_text(), re.MULTILINE)
    assert set(Options.__annotations__) <= set(re.findall(r"`(\w+)`", " ".join(table)))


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


def test_only_the_back_end_knows_threads_and_kernels():
    for path in [*(ROOT / "src").rglob("*.?pp"), *(ROOT / "python" / "bindings").iterdir()]:
        text = path.read_text()
        assert ("#pragma omp" in text) == (path == ROOT / "src/backend/cpu/team.cpp"), path
        if ROOT / "src" / "backend" not in path.parents:
            assert not re.search(r'#include ("backend/cpu/|<omp.h>|<thread>)', text), path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
