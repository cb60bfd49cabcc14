"""The optimizer's state_dict."""

import copy
import pickle

import numpy as np
import pytest
import torch

from lowspan.optim import GaLoreAdamW, param_groups
from training import Single, adaptive, assert_same, network, noise, through_a_file, train


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.float64])
@pytest.mark.parametrize("keys", [{}, {"proj_type": "full"}, {"transport": False}])
def test_training_resumes_bit_for_bit_after_a_change_of_rank(dtype, keys):
    model, resumed = network(dtype), network(dtype)
    optimizer = adaptive(model, rtol=np.float64(0.3), **keys)
    ranks = train(model, optimizer, range(8))
    assert ranks[0] != ranks[-1]
    weights, state = through_a_file((model.state_dict(), optimizer.state_dict()))

    fresh = adaptive(resumed, rtol=0.9)
    resumed.load_state_dict(weights)
    fresh.load_state_dict(state)
    assert train(resumed, fresh, range(8, 14)) == train(model, optimizer, range(8, 14))
    assert_same(resumed.state_dict(), model.state_dict())


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
@pytest.mark.parametrize("keys", [{}, {"rank": 4}])
def test_half_parameters_have_float32_state_before_and_after_loading(dtype, keys):
    half, loaded = (Single(20, 30, dtype=dtype, **keys) for _ in range(2))
    single = Single(20, 30, dtype=torch.float32, **keys)
    gradient = noise(20, 30).to(dtype)
    assert_same(half.step(gradient).float(), single.step(gradient), 4 * torch.finfo(dtype).eps)
    loaded.optimizer.load_state_dict(through_a_file(half.optimizer.state_dict()))
    assert_same(half.state, single.state)  # which compares types too
    assert_same(loaded.state, single.state)


def version_1():
    """As docs/optimizer.md states it. Files like this one exist, so it must always load."""
    shared = {"lr": 1.0, "betas": (0.5, 0.5), "eps": 0.0, "weight_decay": 0.0}
    shared |= {"correct_bias": True, "state_version": 1}
    projection = {"rtol": 0.1, "update_proj_gap": 200, "scale": 1.0, "proj_type": "std"}
    projection |= {"transport": True, "residual": True}
    counts = {"step": 1, "refreshed_at": 0, "rank": 1, "wanted_rank": 1}
    moments = {"exp_avg": torch.ones(1, 3), "exp_avg_sq": torch.full((1, 3), 2.0)}
    return {
        "state": {
            0: counts | moments | {"left_basis": torch.tensor([[0.0], [1.0]])},
            1: {"step": 1, "exp_avg": torch.ones(2), "exp_avg_sq": torch.full((2,), 2.0)},
        },
        "param_groups": [shared | projection | {"params": [0]}, shared | {"params": [1]}],
    }


def two_groups(**options):
    weight, bias = (torch.nn.Parameter(torch.zeros(shape)) for shape in [(2, 3), (2,)])
    weight.grad, bias.grad = torch.tensor([[0.0] * 3, [2.0] * 3]), torch.full((2,), 2.0)
    groups = [{"params": [weight], "rtol": 0.1}, {"params": [bias]}]
    return weight, GaLoreAdamW(groups, lr=1.0, betas=(0.5, 0.5), eps=0.0, **options)


def test_version_2_of_matrices_is_version_1_but_for_its_number():
    _, optimizer = two_groups()
    optimizer.step()
    written = through_a_file(optimizer.state_dict())
    for key in ("exp_avg", "left_basis"):  # whose common sign is arbitrary
        written["state"][0][key].abs_()
    assert written.keys() == version_1().keys()
    assert written["param_groups"] == [
        x | {"state_version": 2} for x in version_1()["param_groups"]
    ]
    assert_same(written["state"], version_1()["state"], 1e-6)


def test_version_1_loads():
    weight, optimizer = two_groups()
    optimizer.load_state_dict(version_1())
    optimizer.step()
    assert_same(weight, torch.tensor([[0.0] * 3, [-1.0] * 3]), 1e-6)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: s["param_groups"][0].update(state_version=3), "state_version 3"),
        (lambda s: s["param_groups"][0].pop("state_version"), "not from lowspan"),
        (lambda s: s["param_groups"].pop(), r"have \[1\] parameters, but these have \[1, 1\]"),
        (lambda s: s["state"][0].pop("left_basis"), r"left_basis of 0\.0 is None"),
        (lambda s: s["state"][0].update(rank="1"), r"rank of 0\.0 is '1'"),
        (lambda s: s["state"][1].update(exp_avg=torch.ones(3)), r"1\.0 has shape \(3,\)"),
    ],
)
def test_a_bad_state_dict_is_refused_and_changes_nothing(spoil, message):
    _, optimizer = two_groups()
    optimizer.step()
    before = copy.deepcopy(optimizer.state_dict())
    spoilt = version_1()
    spoilt["param_groups"][0]["lr"] = 5.0
    spoil(spoilt)
    with pytest.raises(ValueError, match=message):
        optimizer.load_state_dict(spoilt)
    assert optimizer.state_dict()["param_groups"] == before["param_groups"]
    assert_same(optimizer.state_dict()["state"], before["state"])


def test_loading_cannot_break_the_budget():
    weight, larger = two_groups()
    weight.grad = torch.eye(2, 3)
    larger.step()
    with pytest.raises(ValueError, match="max_state_bytes is 48, but the state needs 80"):
        two_groups(max_state_bytes=48)[1].load_state_dict(larger.state_dict())


def test_a_deep_copy_trains_alike():
    model = network()
    optimizer = adaptive(model)
    train(model, optimizer, range(2))
    twin = copy.deepcopy((model, optimizer))
    assert train(*twin, range(2, 5)) == train(model, optimizer, range(2, 5))
    assert_same(twin[0].state_dict(), model.state_dict())


def test_a_schedule_that_ends_below_zero_saves_loads_and_stands_still():
    w, loaded = (Single(6, 8, rank=2) for _ in range(2))
    schedule = torch.optim.lr_scheduler.OneCycleLR(w.optimizer, 0.1, 10, anneal_strategy="linear")
    for seed in range(10):
        w.step(noise(6, 8, seed=seed))
        schedule.step()
    assert w.optimizer.param_groups[0]["lr"] < 0
    loaded.optimizer.load_state_dict(through_a_file(w.optimizer.state_dict()))
    assert_same(loaded.state, w.state)
    assert not loaded.step(noise(6, 8)).any()


@pytest.mark.parametrize(
    "change",
    [{"lr": -1}, {"betas": np.ones(2)}, {"rank": 0}, {"proj_type": "up"}, {"state_dtype": "?"}],
)
@pytest.mark.parametrize("distributed", [False, True])
def test_a_setting_that_stops_a_step_does_not_stop_saving(change, distributed, monkeypatch):
    monkeypatch.setattr("lowspan.optim._checkpoint.is_distributed", lambda: distributed)
    w = Single(6, 8, rank=2)
    w.step(noise(6, 8))
    w.optimizer.param_groups[0].update(change)
    with pytest.raises(ValueError, match=next(iter(change))):
        w.step(noise(6, 8))
    assert_same(through_a_file(w.optimizer.state_dict())["state"][0], w.state)
    assert w.optimizer.ranks() == {"w": 2}


def model_with_a_stack():
    model = torch.nn.ModuleDict({"frozen": torch.nn.Linear(8, 8).requires_grad_(False)})
    model["experts"] = torch.nn.ParameterDict({"stack": torch.zeros(4, 6, 8)})
    return model


@pytest.mark.parametrize("change", ["none", "thawed", "renamed"])
def test_version_1_loads_into_groups_with_frozen_layers_and_stacks(change):
    """It lacks the frozen layer, and has the stack flattened."""
    old = model_with_a_stack().experts.stack
    keys = {"rank": 2, "update_proj_gap": 2}
    writer = GaLoreAdamW([{"params": [("experts.stack", old)], "stacked": False} | keys])
    old.grad = noise(4, 6, 8).float()
    writer.step()
    stored = through_a_file(writer.state_dict())
    stored["param_groups"][0]["state_version"] = 1
    del stored["param_groups"][0]["stacked"]

    model = model_with_a_stack()
    new = model.experts.stack
    new.data.copy_(old)
    model.frozen.requires_grad_(change == "thawed")
    model = torch.nn.Sequential(model) if change == "renamed" else model
    for _ in range(2):  # the second time from what the first has saved
        optimizer = GaLoreAdamW(param_groups(model, ".", **keys))
        optimizer.load_state_dict(stored)
        for seed in (1, 2):
            old.grad = new.grad = noise(4, 6, 8, seed=seed).float()
            writer.step()
            optimizer.step()
        assert_same(new, old)
        stored = through_a_file(optimizer.state_dict())
        assert {group["state_version"] for group in stored["param_groups"]} == {2}


def test_a_pickle_without_the_later_attributes_trains_and_saves():
    _, optimizer = two_groups()
    optimizer.step()
    kept = ("defaults", "state", "param_groups", "_max_state_bytes")
    state = pickle.loads(pickle.dumps({key: getattr(optimizer, key) for key in kept}))
    state["param_groups"][0]["state_version"] = 1
    old = GaLoreAdamW.__new__(GaLoreAdamW)
    old.__setstate__(state)
    for x in (old, optimizer):
        for group in x.param_groups:
            group["params"][0].grad = torch.ones_like(group["params"][0])
        x.step()
    assert old.state_dict()["param_groups"] == optimizer.state_dict()["param_groups"]
    assert_same(old.state_dict()["state"], optimizer.state_dict()["state"])
