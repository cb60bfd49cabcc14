"""The optimizer beside galore-torch, and in the examples."""

import copy
import importlib
import inspect
import warnings

import numpy as np
import pytest
import torch

from lowspan.optim import GaLoreAdamW, param_groups
from paths import ROOT
from training import PROJ_TYPES, assert_same, matrix, noise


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


def test_the_llama_in_pure_bfloat16_learns_as_in_float32_at_a_fine_tuning_rate(example):
    llama = example("train_llama")
    windows = llama.read_text(ROOT / "LICENSE")[0][:, :9]
    falls = []
    for dtype in (torch.float32, torch.bfloat16):
        model = llama.llama(seed=0, width=32, depth=1).bfloat16().to(dtype)
        before = llama.validation_loss(copy.deepcopy(model).float(), windows)
        groups = param_groups(model, llama.PROJECTED, rank=8, scale=0.25)
        optimizer = GaLoreAdamW(groups, lr=2e-5, state_dtype=dtype)
        list(llama.train(model, optimizer, windows, steps=100, seed=0))
        falls.append(before - llama.validation_loss(model.float(), windows))
    assert falls[1] == pytest.approx(falls[0], rel=0.1)


def bytes_held(kind, **options):
    """The state of a bfloat16 matrix, and the most that a step allocates beyond it."""
    param = torch.nn.Parameter(torch.zeros(512, 1024, dtype=torch.bfloat16))
    param.grad = noise(512, 1024).bfloat16()
    keys = {"rank": 32, "update_proj_gap": 10, "scale": 0.25, "proj_type": "std"}
    optimizer = kind([{"params": [param]} | keys], no_deprecation_warning=True, **options)
    optimizer.step()
    with warnings.catch_warnings(action="ignore"):
        with torch.profiler.profile(profile_memory=True) as profile:
            optimizer.step()
        events = profile.profiler.kineto_results.events()
    changes = sorted((x.start_ns(), x.nbytes()) for x in events if x.name() == "[memory]")
    state = optimizer.state[param]
    state = state | vars(state["projector"]) if "projector" in state else state
    held = sum(x.nbytes for x in state.values() if isinstance(x, torch.Tensor))
    return held, np.cumsum([change for _, change in changes]).max()


def test_a_bfloat16_step_has_galore_torchs_state_and_less_scratch():
    ours = bytes_held(GaLoreAdamW, state_dtype=torch.bfloat16)
    theirs = bytes_held(imported("galore_torch").GaLoreAdamW)
    assert ours[0] == theirs[0]
    assert 0 < ours[1] < theirs[1]


def test_each_of_mixtrals_fused_experts_has_a_subspace():
    transformers = imported("transformers")
    sizes = {"hidden_size": 64, "intermediate_size": 96, "num_hidden_layers": 1, "vocab_size": 50}
    heads = {"num_attention_heads": 2, "num_key_value_heads": 2}
    torch.manual_seed(0)
    model = transformers.MixtralForCausalLM(transformers.MixtralConfig(**sizes, **heads))
    optimizer = GaLoreAdamW(param_groups(model, "experts", rank=4))
    stacks = optimizer.param_groups[0]["params"]
    before = [x.clone() for x in stacks]
    tokens = torch.tensor([[1, 2, 3]])  # too few to reach all eight experts
    model(tokens, labels=tokens).loss.backward()
    optimizer.step()
    assert [optimizer.state[x]["exp_avg"].shape for x in stacks] == [(8, 192, 4), (8, 4, 96)]
    for stack, old in zip(stacks, before, strict=True):
        is_used = stack.grad.flatten(1).any(1)
        assert 0 < is_used.sum() < 8
        assert_same((stack != old).flatten(1).any(1), is_used)
