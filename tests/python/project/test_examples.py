import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from sklearn.datasets import load_sample_image
from sklearn.preprocessing import StandardScaler

import oracle
from paths import ROOT

EXAMPLES = ROOT / "examples"


@pytest.fixture
def example(monkeypatch, capsys):
    """Runs one, and returns its variables and the numbers that it printed."""

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        variables = runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return variables, list(map(float, re.findall(r"\d+\.?\d*", capsys.readouterr().out)))

    return run


def needs(folder):
    return pytest.mark.skipif(not Path(folder).is_dir(), reason=f"there is no {folder}")


@needs("/usr/share/datasets/fashion-mnist")
def test_pca_of_fashion_mnist(example):
    _, (components, images, reported, checked) = example("pca_fashion.py")
    assert images == 60000
    assert 187 <= components <= 190
    assert checked >= 0.95
    assert reported == pytest.approx(checked, abs=2e-5)


@needs("/usr/share/ferret-vis/data")
def test_pod_of_the_winds(example):
    variables, (modes, months, values, reported, checked) = example("pod_winds.py")
    assert (values, months) == (21024, 132)
    weighted = np.sqrt(variables["areas"])[:, None] * variables["snapshots"]
    assert 0 <= modes - oracle.optimal_rank(np.linalg.svd(weighted, compute_uv=False), 0.3) <= 1
    assert checked <= 0.3
    assert reported == pytest.approx(checked, abs=2e-5)


def test_compression_of_a_photograph(example, tmp_path):
    pixels = load_sample_image("flower.jpg")
    Image.fromarray(pixels).save(tmp_path / "in.bmp")
    _, (*_, percent, error) = example(
        "compress_image.py", tmp_path / "in.bmp", tmp_path / "out.bmp", "--rtol", 0.1
    )
    with Image.open(tmp_path / "out.bmp") as restored:
        difference = np.asarray(restored, float) - pixels
    assert percent < 25
    assert error <= 0.1
    assert np.linalg.norm(difference) / np.linalg.norm(pixels) == pytest.approx(error, rel=0.05)


@needs("/usr/share/ferret-vis/data")
def test_eofs_of_the_ocean(example, tmp_path):
    with pytest.warns(UserWarning, match="8790 of 16200 rows"):
        variables, (points, *shares) = example("eofs_of_the_ocean.py", tmp_path / "maps.png")
    weighted = np.sqrt(variables["areas"])[:, None] * variables["snapshots"].astype(float)
    squares = np.linalg.svd(np.ma.compress_rows(weighted), compute_uv=False) ** 2
    assert points == 7410
    assert shares == pytest.approx(squares[:2] / squares.sum(), abs=1e-4)
    assert (tmp_path / "maps.png").read_bytes().startswith(b"\x89PNG")


def test_pca_of_cells(example, tmp_path):
    variables, (_, share) = example("pca_of_cells.py", tmp_path / "cells.png")
    scaled = StandardScaler().fit_transform(variables["counts"].toarray().astype(float))
    squares = np.linalg.eigvalsh(scaled.T @ scaled)
    assert share == pytest.approx(squares[-10:].sum() / squares.sum(), rel=2e-3)
    assert (tmp_path / "cells.png").read_bytes().startswith(b"\x89PNG")


def test_a_simulation_is_compressed_as_it_runs(example):
    _, (modes, snapshots, _, bound, checked) = example("compress_a_simulation.py")
    assert modes < snapshots / 20
    assert checked <= bound <= min(0.01, 1.05 * checked)
