"""Steps during the backward pass, each against `step` after it."""

import copy

import pytest
import torch
from torch import nn
from torch.utils.checkpoint import checkpoint

from training import adaptive, assert_same, loss_of, network, noise, train, waits


def chain(dtype=torch.float64):
    torch.manual_seed(0)
    return nn.Sequential(*(nn.Linear(8, 8) for _ in range(3))).to(dtype)


def loss_through(model, order, seed, reentrant=None):
    x = noise(16, 8, seed=seed).to(model[0].weight.dtype).requires_grad_()
    for i in order:
        x = model[i](x) if reentrant is None else checkpoint(model[i], x, use_reentrant=reentrant)
    return x.float().square().mean()


def assert_same_training(ours, theirs):
    assert_same(ours[0].state_dict(), theirs[0].state_dict())
    assert_same(ours[1].state_dict()["state"], theirs[1].state_dict()["state"])


@pytest.mark.parametrize("reentrant", [None, False, True])
@pytest.mark.parametrize("last", [[0, 1, 2], [0, 2], [1], []], ids=str)
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_each_parameter_steps_once_whatever_the_last_microbatch_skips(reentrant, last, dtype):
    runs = [(model, adaptive(model)) for model in (chain(dtype), chain(dtype))]
    for step in range(5):
        for model, _ in runs:
            loss_through(model, [0, 1, 2], step).backward()
        with runs[0][1].step_in_backward():
            loss_through(runs[0][0], last, step + 10, reentrant).backward()
        assert all(param.grad is None for param in runs[0][0].parameters())
        loss_through(runs[1][0], last, step + 10, reentrant).backward()
        runs[1][1].step()
        runs[1][1].zero_grad()
    assert_same_training(*runs)


def test_a_gradient_is_freed_before_the_next_layer_has_its_own():
    model = chain()
    held = []
    model[0].weight.register_hook(lambda _: held.append(model[2].weight.grad))
    with adaptive(model).step_in_backward():
        loss_through(model, [0, 1, 2], 0, reentrant=True).backward()
    assert held == [None]


def test_a_shared_layer_steps_once_or_is_refused():
    model = chain()
    optimizer = adaptive(model)
    with optimizer.step_in_backward():
        loss_through(model, [0, 1, 0], 0, reentrant=False).backward()
        assert [state["step"] for state in optimizer.state.values()] == [1] * 4
        with pytest.raises(
            RuntimeError, match=r"0\.\w+ got a second gradient.*use_reentrant=False"
        ):
            loss_through(model, [0, 1, 0], 0, reentrant=True).backward()


def test_training_goes_on_after_a_backward_pass_has_failed():
    def fail(_):
        raise MemoryError

    model = chain()
    optimizer = adaptive(model)
    with optimizer.step_in_backward():
        failing = loss_through(model, [0, 1, 2], 0)
        with model[0].weight.register_hook(fail), pytest.raises(MemoryError):
            failing.backward()
        loss_through(model, [0, 1, 2], 0).backward()
    assert [optimizer.state[layer.weight]["step"] for layer in model] == [1, 2, 2]


def test_layers_thawed_or_added_under_the_hooks_step():
    model = chain()
    model[0].requires_grad_(False)
    optimizer = adaptive(nn.Sequential(model[0]))
    with optimizer.step_in_backward():
        assert not model[0].weight.requires_grad
        optimizer.add_param_group({"params": model[1].parameters(), "rank": 2})
        loss_through(model, [1], 0).backward()
        model[0].requires_grad_()
        for seed in range(2):
            loss_through(model, [0], seed).backward()
    assert [optimizer.state[layer.weight]["step"] for layer in model[:2]] == [2, 1]


@pytest.mark.parametrize("at", [0, 1, 3], ids=["first", "between", "refresh"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_a_gradient_that_is_not_finite_is_skipped_as_by_step(at, dtype):
    runs = [(model, adaptive(model)) for model in (network(dtype), network(dtype))]
    runs[0][1].step_in_backward()
    for model, optimizer in runs:
        train(model, optimizer, range(at))
        before = copy.deepcopy(model[2].state_dict())
        with (
            model[2].weight.register_hook(lambda x: x * torch.nan),
            model[2].bias.register_hook(lambda x: x + torch.inf),
            pytest.warns(RuntimeWarning, match="skipped") as caught,
        ):
            train(model, optimizer, [at])
        assert all(f"2.{x}" in str([w.message for w in caught]) for x in ("weight", "bias"))
        assert_same(model[2].state_dict(), before)
        train(model, optimizer, range(at + 1, 6))
    assert_same_training(*runs)


def test_a_scheduler_does_not_warn_of_a_missing_step():
    model = network()
    optimizer = adaptive(model)
    scheduler = torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.5)
    with optimizer.step_in_backward():
        loss_of(model, 0).backward()
    scheduler.step()  # a warning would be an error here
    assert scheduler.get_last_lr() == [0.01, 0.01]


@pytest.mark.parametrize("in_backward", [False, True])
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_a_step_waits_for_the_device_once(in_backward, dtype):
    model = nn.Sequential(*chain(dtype), nn.ParameterList([noise(2, 8, 8)]))
    optimizer = adaptive(model)
    if in_backward:
        optimizer.step_in_backward()
    for step in range(2):
        loss = loss_through(model, [0, 1, 2], step) + model[3][0].square().sum()
        with waits() as made:
            loss.backward()
            optimizer.step()
    assert made == ["tolist"]
