"""Stacked experts, each of which has a subspace of its own."""

import pytest
import torch
from torch import nn

from lowspan.optim import GaLoreAdamW, param_groups
from training import PROJ_TYPES, Single, assert_same, matrix, noise, through_a_file


def experts(ranks, seed=0):
    values = [[2.0**-i for i in range(rank)] or [0] for rank in ranks]
    return torch.stack([matrix(20, 30, x, seed + 100 * k) for k, x in enumerate(values)])


@pytest.mark.parametrize("proj_type", PROJ_TYPES)
@pytest.mark.parametrize("keys", [{"rank": 3}, {"rtol": 0.01, "residual": False}])
def test_a_stack_steps_as_its_matrices_would_apart(proj_type, keys):
    keys = keys | {"proj_type": proj_type, "update_proj_gap": 2, "eps": 1e-3}
    stack, apart = Single(3, 20, 30, **keys), [Single(20, 30, **keys) for _ in range(3)]
    schedule = [(4, 5, 6), (6, 6, 6), (6, 0, 6), (4, 5, 4), (5, 4, 4), (6, 6, 6)]
    for seed, ranks in enumerate(schedule):
        gradient = experts(ranks, seed)
        expected = torch.stack([w.step(x) for w, x in zip(apart, gradient, strict=True)])
        assert_same(stack.step(gradient), expected, 1e-8)
        assert stack.state["rank"] == max(w.state["rank"] for w in apart)


@pytest.mark.parametrize("transport", [True, False])
def test_an_idle_expert_stays_and_gets_its_subspace_when_it_wakes(transport):
    w = Single(8, 20, 30, rank=2, update_proj_gap=100, residual=False, transport=transport)
    for seed in range(30):
        w.step(experts([4] * 7 + [0], seed))
    assert not w.param[7].any()
    others = w.state["left_basis"][:7].clone()
    gradient = experts([4] * 7 + [2])
    step = w.step(gradient)[7]
    basis = w.state["left_basis"][7]
    assert_same(basis @ basis.T @ gradient[7], gradient[7], 1e-9)
    assert_same(w.state["left_basis"][:7], others)
    assert (step * gradient[7]).sum() < 0
    assert step.norm() < (2 * 30) ** 0.5  # the length of Adam's first step


def test_a_stack_keeps_to_the_budget():
    param = nn.Parameter(torch.zeros(4, 20, 30))
    limit = 4 * 4 * 3 * (20 + 2 * 30)
    optimizer = GaLoreAdamW([{"params": [param], "rtol": 1e-3}], max_state_bytes=limit)
    param.grad = experts([8, 1, 0, 8]).float()
    optimizer.step()
    assert (optimizer.ranks(), optimizer.state_bytes()) == ({"0.0": 3}, {"0.0": limit})


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_a_stack_resumes_bit_for_bit_while_an_expert_is_overdue(dtype):
    w, resumed = (Single(3, 20, 30, dtype=dtype, rtol=0.1, update_proj_gap=3) for _ in range(2))
    for seed, ranks in enumerate([(2, 3, 0)] * 3 + [(2, 0, 0)]):
        w.step(experts(ranks, seed))
    stored = through_a_file(w.optimizer.state_dict())
    assert stored["state"][0]["refreshed_at"].tolist() == [3, 0, -1]
    resumed.optimizer.load_state_dict(stored)
    resumed.param.data.copy_(w.param)
    for seed in range(4):
        assert_same(resumed.step(experts((5, 4, 3), seed)), w.step(experts((5, 4, 3), seed)))
    stored["state"][0]["refreshed_at"] = 3
    with pytest.raises(ValueError, match="refreshed_at of w is 3, but must be 3 integers"):
        resumed.optimizer.load_state_dict(stored)


def test_the_module_tells_a_kernel_from_a_stack_whatever_their_shapes():
    normed = nn.utils.parametrizations.weight_norm(nn.Conv1d(6, 4, 5, bias=False))
    stacks = nn.ParameterList([torch.zeros(16, 6, 5)])
    model = nn.Sequential(nn.Conv1d(6, 4, 5, bias=False), normed, stacks)
    optimizer = GaLoreAdamW(param_groups(model, ".", rank=2))
    for param in model.parameters():
        param.grad = noise(*param.shape).float()
    optimizer.step()
    assert [optimizer.state[x]["exp_avg"].ndim for x in model.parameters()] == [2, 2, 2, 3]


@pytest.mark.parametrize(
    ("shape", "stacked", "moments"),
    [
        ((4, 10, 12), None, (4, 2, 12)),
        ((16, 8, 3), None, (2, 24)),
        ((4, 10, 12), False, (2, 120)),
        ((16, 8, 3), True, (16, 8, 2)),
        ((16, 8, 3), ["w"], (16, 8, 2)),
    ],
)
def test_without_a_module_the_key_or_else_the_shape_tells(shape, stacked, moments):
    w = Single(*shape, rank=2, stacked=stacked)
    w.step(noise(*shape))
    assert w.state["exp_avg"].shape == moments


def test_a_bad_stacked_key_is_named():
    with pytest.raises(TypeError, match="stacked is 'w', but must be True, False or a list"):
        Single(2, 3, 4, rank=1, stacked="w")
