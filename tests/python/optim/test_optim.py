"""Single steps of the optimizer, and the input that it refuses."""

import copy
import itertools

import numpy as np
import pytest
import torch

from lowspan.optim import GaLoreAdamW, param_groups
from training import (
    PROJ_TYPES,
    Single,
    adaptive,
    assert_same,
    loss_of,
    matrix,
    network,
    noise,
    train,
)


def test_a_plain_group_is_torchs_adamw():
    models = network(), network()
    kinds = GaLoreAdamW, torch.optim.AdamW
    for model, kind in zip(models, kinds, strict=True):
        optimizer = kind(model.parameters(), lr=0.01, eps=0.0, weight_decay=0.0)
        for step in range(5):
            optimizer.step(lambda model=model, step=step: loss_of(model, step).backward())
            optimizer.zero_grad()
    assert_same(*(model.state_dict() for model in models), 1e-13)


def test_step_returns_the_closures_loss():
    assert Single(3, 3, rank=1).optimizer.step(lambda: 7.5) == 7.5


@pytest.mark.parametrize("proj_type", PROJ_TYPES)
@pytest.mark.parametrize("shape", [(64, 256), (256, 64), (64, 64)])
@pytest.mark.parametrize("rank", [16, 128])
def test_every_proj_type_steps_in_the_leading_subspace(proj_type, shape, rank):
    gradient = matrix(*shape, 0.9 ** np.arange(64))
    w = Single(*shape, rank=rank, proj_type=proj_type, update_proj_gap=2, residual=False)
    steps = [w.step(gradient) for _ in range(3)]

    kept = min(rank, 64)
    u, _, vh = torch.linalg.svd(gradient, full_matrices=False)
    wide = shape[0] < shape[1]
    left = {"std": wide, "reverse_std": not wide, "right": False}.get(proj_type, True)
    right = not left or proj_type == "full"
    lefts = u[:, :kept] if left else torch.eye(shape[0]).double()
    rights = vh[:kept].T if right else torch.eye(shape[1]).double()
    assert w.optimizer.ranks() == {"w": kept}
    assert w.state["exp_avg"].shape == (lefts.shape[1], rights.shape[1])
    for step in steps:
        assert (step - lefts @ lefts.T @ step @ rights @ rights.T).norm() < 1e-3 * step.norm()
        assert (step * gradient).sum() < 0


@pytest.mark.parametrize("values", [[0.5, 0.4, 0.3, 0.2, 0.1], 0.99 ** np.arange(20)])
def test_the_residual_is_scaled_by_adams_gain_up_to_a_cap(values):
    gradient = matrix(20, 30, values)
    w = Single(20, 30, rank=4, eps=0.0)
    step = w.step(gradient)

    basis = torch.linalg.svd(gradient)[0][:, :4]
    projected = basis.T @ gradient
    rest = gradient - basis @ projected
    gain = 2 / projected.norm(dim=0)  # Adam's first step has entries ±1
    cap = 4 / rest.norm(dim=0)  # as far as 16 such entries would go
    assert (cap < gain).any() or len(values) == 5
    assert_same(step, -basis @ projected.sign() - torch.minimum(gain, cap) * rest, 1e-9)


@pytest.mark.parametrize("values", [[0], [1], [1] * 40], ids=["zero", "rank 1", "repeated"])
@pytest.mark.parametrize("keys", [{"rank": 8}, {"rtol": 0.1}, {"rtol": 0.0, "min_rank": 4}])
@pytest.mark.parametrize("eps", [0.0, 1e-6])
def test_degenerate_gradients_give_finite_steps(values, keys, eps):
    w = Single(40, 60, dtype=torch.float32, update_proj_gap=2, eps=eps, **keys)
    for gradient in [matrix(40, 60, values)] * 3 + [noise(40, 60), matrix(40, 60, values)]:
        step = w.step(gradient)
        assert step.norm() < 2 * (40 * 60) ** 0.5  # twice that of AdamW's first step
        assert (step * gradient).sum() < 0 or not gradient.any()


def test_a_zero_gradient_puts_off_the_refresh():
    w = Single(20, 30, rtol=1e-6, update_proj_gap=2)
    ranks = []
    for values in ([0], [1, 1], [1] * 3, [0], [1] * 5):
        w.step(matrix(20, 30, values))
        ranks.append(w.optimizer.ranks()["w"])
    assert ranks == [1, 2, 2, 2, 5]


@pytest.mark.parametrize("value", [torch.nan, torch.inf])
@pytest.mark.parametrize("at", [0, 3, 4], ids=["first", "refresh", "between"])
def test_a_gradient_that_is_not_finite_is_skipped_by_name(value, at):
    model = network()
    optimizer = adaptive(model)
    train(model, optimizer, range(at))
    weight, other = model[2].weight, model[0].weight
    before = copy.deepcopy((weight, dict(optimizer.state[weight]), other))
    loss_of(model, at).backward()
    weight.grad[3, 5] = value
    with pytest.warns(RuntimeWarning, match=r"skipped 2\.weight: .*NaN or Inf"):
        optimizer.step()
    assert_same((weight, optimizer.state[weight]), before[:2])
    assert not other.equal(before[2])


@pytest.mark.parametrize("layout", [torch.contiguous_format, torch.channels_last])
def test_a_convolution_steps_as_its_matrix(layout):
    kernel, flat = (Single(*s, rtol=0.5, update_proj_gap=2) for s in [(16, 6, 3, 3), (16, 54)])
    kernel.param.data = kernel.param.data.contiguous(memory_format=layout)
    for seed in range(5):
        gradient = noise(16, 6, 3, 3, seed=seed).contiguous(memory_format=layout)
        assert_same(kernel.step(gradient).flatten(1), flat.step(gradient.flatten(1)), 1e-12)


def test_vectors_and_empty_matrices_in_a_projected_group_take_plain_steps():
    for shape in [(), (7,), (0, 5)]:
        gradient = noise(*shape)
        assert_same(Single(*shape, rank=2).step(gradient), Single(*shape).step(gradient))


@pytest.mark.parametrize("in_backward", [False, True])
def test_four_microbatches_are_one_large_batch(in_backward):
    whole, parts = network(), network()
    train(whole, adaptive(whole), range(7))
    optimizer = adaptive(parts)
    for step in range(7):
        *first, last = (loss_of(parts, step, slice(k, None, 4)) / 4 for k in range(4))
        for loss in first:
            loss.backward()
        if in_backward:
            with optimizer.step_in_backward():
                last.backward()
            assert all(param.grad is None for param in parts.parameters())
        else:
            last.backward()
            optimizer.step()
            optimizer.zero_grad()
    assert_same(parts.state_dict(), whole.state_dict(), 1e-10)


def test_warm_up_from_zero_uses_the_schedulers_rate():
    steady, warming = (Single(20, 30, rtol=0.5, update_proj_gap=2) for _ in range(2))
    scheduler = torch.optim.lr_scheduler.LambdaLR(warming.optimizer, lambda step: step / 4)
    for step in range(5):
        gradient = noise(20, 30, seed=step)
        assert_same(warming.step(gradient), step / 4 * steady.step(gradient), 1e-12)
        scheduler.step()


def test_steps_in_backward_follow_a_scheduler():
    models = network(), network()
    for model, in_backward in zip(models, [False, True], strict=True):
        optimizer = adaptive(model)
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: step / 4)
        if in_backward:
            optimizer.step_in_backward()
        for step in range(5):
            train(model, optimizer, [step])
            scheduler.step()
    assert_same(*(model.state_dict() for model in models))


def test_autocast_and_a_gradient_scaler_change_nothing():
    plain, scaled = network(torch.float32), network(torch.float32)
    train(plain, adaptive(plain), range(4))
    optimizer, scaler = adaptive(scaled), torch.amp.GradScaler("cpu")
    for step in range(4):
        scaler.scale(loss_of(scaled, step)).backward()
        with torch.autocast("cpu"):
            scaler.step(optimizer)
        scaler.update()
        optimizer.zero_grad()
    assert_same(scaled.state_dict(), plain.state_dict())


def test_a_step_leaves_the_gradient_and_the_global_generator_alone():
    generator = torch.get_rng_state()
    for proj_type, seed in itertools.product(PROJ_TYPES, range(2)):
        w = Single(20, 30, rank=4, proj_type=proj_type)
        w.step(noise(20, 30, seed=seed))
        assert w.param.grad.equal(noise(20, 30, seed=seed))
    assert torch.get_rng_state().equal(generator)


def test_groups_hold_the_matrices_of_the_named_modules():
    model = network()
    model[4].bias.requires_grad_(False)
    projected, plain = param_groups(model, ["^0$", "2"], rtol=0.1, lr=0.5)
    assert [name for name, _ in projected.pop("params")] == ["0.weight", "2.weight"]
    assert projected == {"rtol": 0.1, "lr": 0.5}
    assert [name for name, _ in plain["params"]] == ["0.bias", "2.bias", "4.weight", "4.bias"]


@pytest.mark.parametrize(
    ("patterns", "keys", "error", "message"),
    [
        ("attn", {"rank": 2}, ValueError, "'attn' matches no module"),
        ("(", {"rank": 2}, ValueError, "not a regular expression"),
        ([], {"rank": 2}, ValueError, "patterns is empty"),
        ("0", {}, ValueError, r"tolerance \(rtol\) or a rank"),
        ("0", {"rnak": 2}, TypeError, "unknown key 'rnak'"),
    ],
)
def test_bad_patterns_and_keys_are_named(patterns, keys, error, message):
    with pytest.raises(error, match=message):
        param_groups(network(), patterns, **keys)


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"rank": 0}, ValueError, "rank is 0"),
        ({"rank": 2.5}, TypeError, "rank is 2.5"),
        ({"rtol": 1.0}, ValueError, "rtol is 1.0"),
        ({"rtol": float("nan")}, ValueError, "rtol is nan"),
        ({"rank": 2, "rtol": 0.1}, ValueError, "cannot go with rtol"),
        ({"rtol": 0.1, "min_rank": 3, "max_rank": 2}, ValueError, "min_rank is 3"),
        ({"max_rank": 2}, ValueError, "max_rank, which does nothing without rtol"),
        ({"rank": 2, "update_proj_gap": 0}, ValueError, "update_proj_gap is 0"),
        ({"rank": 2, "proj_type": "up"}, ValueError, "proj_type is 'up'"),
        ({"rank": 2, "transport": "no"}, TypeError, "transport is 'no'"),
        ({"lr": -1}, ValueError, "lr is -1"),
        ({"betas": (0.9, 1.0)}, ValueError, r"betas\[1\] is 1.0"),
        ({"betas": 0.9}, ValueError, "betas is 0.9"),
        ({"dtype": torch.complex64}, TypeError, "w has type torch.complex64"),
    ],
)
def test_bad_settings_are_named(keys, error, message):
    with pytest.raises(error, match=message):
        Single(4, 4, **keys)


def test_a_sparse_gradient_is_refused():
    with pytest.raises(TypeError, match="gradient of w is sparse"):
        Single(4, 4, rank=2).step(noise(4, 4).to_sparse())


@pytest.mark.parametrize("change", [{"proj_type": "right"}, {"rank": None}])
def test_a_projection_cannot_change_sides_midway(change):
    w = Single(4, 6, rank=2)
    w.step(noise(4, 6))
    w.optimizer.param_groups[0].update(change)
    with pytest.raises(ValueError, match="state of w is for another projection"):
        w.step(noise(4, 6))
