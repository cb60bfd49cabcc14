"""The names that programs may rely on. One may be added here on purpose, but never removed."""

import dataclasses
import inspect
import pkgutil
import re
import types
import typing

import numpy as np
import pytest
import torch

import lowspan
import lowspan.optim
import lowspan.sklearn
from lowspan import _core
from lowspan._options import Options
from paths import ROOT

REPORT = "rank error rel_error converged status error_is_bound history kept"
KEYWORDS = """rtol atol variance rank max_rank norm sampling power_iters block_size seed overwrite
threads progress device schedule device_panels timeline comm residual_tol missing"""


def public(names):
    return {name for name in names if not name.startswith("_")}


def test_modules_and_their_names():
    modules = public(x.name for x in pkgutil.iter_modules(lowspan.__path__))
    assert modules == {"dask", "optim", "sklearn"}
    functions = "devices eigh pca pod qb range_finder release_device_memory svd"
    classes = "Eigh Incremental PCA POD Progress QB Report SVD ToleranceWarning"
    own = (name for name, x in vars(lowspan).items() if not isinstance(x, types.ModuleType))
    assert public(own) == public(lowspan.__all__) == set(f"{functions} {classes}".split())
    assert public(vars(lowspan.optim)) == {"GaLoreAdamW", "param_groups"}
    assert lowspan.sklearn.__all__ == ["PCA", "IncrementalPCA", "TruncatedSVD"]
    assert lowspan.dask.__all__ == ["pca", "svd"]
    assert public(dir(lowspan.Incremental)) == {"merge", "result", "rows", "update"}


@pytest.mark.parametrize(
    ("method", "arguments", "attributes"),
    [
        ("qb", "A", "Q B V T apply_q apply_qh extend"),
        ("svd", "A", "U s Vh residuals"),
        ("eigh", "A", "w V residuals"),
        ("pod", "snapshots weights center", "U s Vh residuals mean modes coefficients"),
        (
            "pca",
            "X scores scale",
            "U s Vh residuals mean components scores explained_variance "
            "explained_variance_ratio total_variance scale",
        ),
    ],
)
def test_arguments_and_results(method, arguments, attributes):
    function = getattr(lowspan, method)
    assert list(inspect.signature(function).parameters) == [*arguments.split(), "options"]
    assert public(dir(function(np.eye(3), rank=1))) == set(f"{REPORT} {attributes}".split())


def test_keywords_and_reports():
    assert set(Options.__annotations__) == set(KEYWORDS.split())
    assert [field.name for field in dataclasses.fields(lowspan.Report)] == REPORT.split()
    assert lowspan.Progress._fields == ("rank", "max_rank", "error", "rel_error")


def test_the_annotations_the_reference_and_the_c_header_follow_the_table_of_keywords():
    hints = Options.__annotations__ | {"scale": bool, "center": bool}
    assert set(hints) == {*_core.keywords, "comm", "progress", "timeline"}
    reference = (ROOT / "docs" / "reference.md").read_text()
    header = " ".join((ROOT / "include" / "lowspan" / "lowspan.h").read_text().split())
    plain = {"real": float, "flag": bool, "text": typing.Any}
    for name, (kind, choices, in_c) in _core.keywords.items():
        expected = typing.Literal[*choices] if choices else plain.get(kind, int)
        assert hints[name] in (expected, expected | None), name
        assert all(f'`"{word}"`' in reference for word in choices), name
        entry = rf" {name} \({', '.join(choices)}\)" if choices else rf" {name}( \(|[,.])"
        assert bool(re.search(entry, header.partition('":')[2].partition("*/")[0])) == in_c, name


def test_the_optimizer():
    optimizer = lowspan.optim.GaLoreAdamW
    added = public(dir(optimizer)) - set(dir(torch.optim.Optimizer))
    assert added == {"ranks", "state_bytes", "step_in_backward"}
    arguments = "params lr betas eps weight_decay correct_bias no_deprecation_warning"
    own = ["max_state_bytes", "state_dtype"]
    assert list(inspect.signature(optimizer).parameters) == [*arguments.split(), *own]


@pytest.mark.parametrize("method", ["qb", "svd", "pca"])
def test_the_flags_of_the_command(command, method):
    keywords = set(KEYWORDS.split()) - {"comm"}
    others = (
        "help output json plot no-progress mpi key flatten header no-header decimal skip-column "
        "keep-column transpose" + " scale" * (method == "pca")
    )
    expected = keywords | {name.replace("_", "-") for name in keywords} | set(others.split())
    assert set(re.findall(r"--([\w-]+)", command(method, "--help")[1])) == expected
