"""The optimizer beside galore-torch, and in the examples."""

import importlib
import inspect
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch

from lowspan.optim import GaLoreAdamW, param_groups
from training import PROJ_TYPES, assert_same, matrix, noise

ROOT = Path(__file__).resolve().parents[2]


def imported(name):
    with warnings.catch_warnings(action="ignore"):  # of what the peers use as they load
        return importlib.import_module(name)


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return imported


def test_the_arguments_are_galore_torchs():
    ours, theirs = (
        [(x.name, x.default) for x in inspect.signature(kind).parameters.values()]
        for kind in (GaLoreAdamW, imported("galore_torch").GaLoreAdamW)
    )
    assert ours == [*theirs, ("max_state_bytes", None), ("state_dtype", None)]


@pytest.mark.parametrize("proj_type", PROJ_TYPES)
@pytest.mark.parametrize("shape", [(64, 256), (256, 64), (64, 64)])
@pytest.mark.parametrize("correct_bias", [True, False])
def test_steps_are_galore_torchs_up_to_the_second_refresh(proj_type, shape, correct_bias):
    """Adam divides by |x| + eps, which magnifies the rounding of a coordinate x near zero by
    1/eps. So eps is set near the size of a coordinate here, and is the default below."""
    ours, theirs = both_paths(shape, proj_type, eps=1e-2, correct_bias=correct_bias)
    assert (ours - theirs).norm() < 1e-4 * theirs.norm()


@pytest.mark.parametrize("shape", [(64, 256), (256, 64), (64, 64)])
def test_steps_are_galore_torchs_with_its_defaults(shape):
    ours, theirs = both_paths(shape, "std")
    assert (ours - theirs).norm() < 1e-3 * theirs.norm()


def both_paths(shape, proj_type, **options):
    """The weights after each of 10 gradients of rank 8."""
    keys = {"rank": 8, "update_proj_gap": 10, "scale": 0.25, "proj_type": proj_type}
    keys |= {"transport": False, "residual": False}
    for kind in (GaLoreAdamW, imported("galore_torch").GaLoreAdamW):
        start = 0.01 * noise(*shape).float()
        param = torch.nn.Parameter(start.clone())
        optimizer = kind(
            [{"params": [param]} | keys],
            lr=0.01,
            weight_decay=0.1,
            no_deprecation_warning=True,
            **options,
        )
        path = []
        for seed in range(10):
            param.grad = matrix(*shape, 0.7 ** np.arange(8), seed).float()
            optimizer.step()
            path.append(param.detach() - start)
        yield torch.stack(path)


def test_real_gradients_keep_the_energy_of_their_exact_svd(example):
    llama = example("train_llama")
    windows, _ = llama.read_text(ROOT / "LICENSE")
    model = llama.llama(seed=0, depth=1)
    groups = param_groups(model, llama.PROJECTED, rank=8, update_proj_gap=1, proj_type="left")
    optimizer = GaLoreAdamW(groups, lr=0.003)
    shares = []

    def compare(*_):
        for param in optimizer.param_groups[0]["params"]:
            kept = optimizer.state[param]["left_basis"].T @ param.grad
            best = torch.linalg.svdvals(param.grad.double())[:8]
            shares.append(float(kept.square().sum() / best.square().sum()))

    optimizer.register_step_post_hook(compare)
    losses = list(llama.train(model, optimizer, windows, steps=8, seed=0))
    assert losses[-1] < losses[0] - 1
    assert shares == pytest.approx([1] * 8 * 7, abs=0.01)


def test_the_llama_example_draws_its_plot(example, monkeypatch, tmp_path, capsys):
    plot = tmp_path / "training.png"
    arguments = ["--text", ROOT / "LICENSE", "--steps", 2, "--plot", plot]
    monkeypatch.setattr("sys.argv", ["train_llama.py", *map(str, arguments)])
    example("train_llama").main()
    assert float(capsys.readouterr().out.split()[-1]) < np.log(256)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_trainer_example_learns_and_resumes_exactly(example, tmp_path):
    main = example("train_with_trainer").main
    whole = main([str(tmp_path / "whole")])
    losses = [entry["loss"] for entry in whole.state.log_history if "loss" in entry]
    assert losses[-1] < losses[0] - 1
    resumed = main([str(tmp_path / "resumed"), "--resume", str(tmp_path / "whole/checkpoint-15")])
    assert_same(resumed.model.state_dict(), whole.model.state_dict())
