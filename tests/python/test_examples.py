import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from sklearn.datasets import load_sample_image

import oracle

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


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
