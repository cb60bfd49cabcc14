"""Refreshes: the rank that they choose, the budget, and the transport of the moments."""

import numpy as np
import pytest
import torch
from torch import nn

from lowspan import _core
from lowspan.optim import GaLoreAdamW
from lowspan.optim._transport import change_basis
from oracle import orthonormal
from training import PROJ_TYPES, Single, assert_same, matrix, noise


@pytest.mark.parametrize("rtol", [0.5, 0.2, 0.05])
def test_the_rank_is_the_least_that_meets_the_tolerance(rtol):
    values = 1 / np.arange(1, 121)
    gradient = matrix(120, 200, values)
    w = Single(120, 200, dtype=torch.float32, rtol=rtol)
    w.step(gradient)
    basis = w.state["left_basis"].double()
    optimal = np.sum(np.cumsum(values[::-1] ** 2) > rtol**2 * np.sum(values**2))
    assert (gradient - basis @ basis.T @ gradient).norm() <= rtol * gradient.norm()
    assert optimal <= w.optimizer.ranks()["w"] <= 1.02 * optimal + 1


def test_the_rank_follows_the_gradient_within_its_limits():
    w = Single(30, 50, rtol=1e-6, min_rank=3, max_rank=12, update_proj_gap=1)
    for true, expected in [(1, 3), (7, 7), (20, 12), (4, 4)]:
        w.step(matrix(30, 50, [1] * true, seed=true))
        assert w.optimizer.ranks() == {"w": expected}
        assert w.optimizer.state_bytes() == {"w": 8 * expected * (30 + 2 * 50)}


@pytest.mark.parametrize("keys", [{"rank": 64}, {"rtol": 0.01, "max_rank": 64}])
@pytest.mark.parametrize("decay", [0.5, 1, 2])
def test_a_search_that_is_cut_short_keeps_nearly_all_the_energy(keys, decay):
    values = np.arange(1.0, 401) ** -decay
    gradient = matrix(400, 500, values).float()
    w = Single(400, 500, dtype=torch.float32, **keys)
    w.step(gradient)
    basis, rank = w.state["left_basis"], w.state["rank"]
    assert rank == 64 or (decay == 2 and "rtol" in keys)
    assert_same(basis.T @ basis, torch.eye(rank), 1e-5)
    assert (basis.T @ gradient).square().sum() >= 0.99 * np.sum(values[:rank] ** 2)


def allocated(optimizer):
    values = [value for state in optimizer.state.values() for value in state.values()]
    return sum(x.untyped_storage().nbytes() for x in values if isinstance(x, torch.Tensor))


def test_the_budget_holds_at_every_step_and_goes_where_it_is_wanted():
    params = [nn.Parameter(torch.zeros(shape)) for shape in [(30, 50)] * 3 + [(100,)]]
    limit = 4 * (30 * 130 + 2 * 100)  # 30 directions, and the vector's moments
    group = {"params": params, "rtol": 1e-3, "update_proj_gap": 1}
    optimizer = GaLoreAdamW([group], max_state_bytes=limit)
    phases = [
        ((25, 25, 25), [10, 10, 10]),
        ((2, 25, 25), [2, 14, 14]),
        ((25, 3, 4), [23, 3, 4]),
        ((25, 25, 25), [10, 10, 10]),
        ((1, 2, 3), [1, 2, 3]),
    ]
    for wanted, expected in phases:
        for seed in range(3):
            for param, rank in zip(params, wanted, strict=False):
                param.grad = matrix(30, 50, [1] * rank, seed).float()
            params[3].grad = torch.ones(100)
            optimizer.step()
            assert allocated(optimizer) == sum(optimizer.state_bytes().values()) <= limit
        assert list(optimizer.ranks().values()) == expected


def test_a_budget_that_cannot_hold_is_refused_at_once():
    group = {"params": [nn.Parameter(torch.zeros(30, 50))], "rank": 4}
    with pytest.raises(ValueError, match="max_state_bytes is 2079, but the state needs 2080"):
        GaLoreAdamW([group], max_state_bytes=2079)
    optimizer = GaLoreAdamW([group], max_state_bytes=2080)
    with pytest.raises(ValueError, match="needs 2088 bytes, 8 of them"):
        optimizer.add_param_group({"params": [nn.Parameter(torch.zeros(1))]})
    assert len(optimizer.param_groups) == 1


@pytest.mark.parametrize("proj_type", PROJ_TYPES)
@pytest.mark.parametrize("residual", [False, True])
def test_a_refresh_that_flips_or_permutes_the_basis_changes_no_step(proj_type, residual):
    rng = np.random.default_rng(0)
    left, right = (torch.from_numpy(orthonormal(rng, size, 6)) for size in (30, 50))
    keys = {"rank": 6, "proj_type": proj_type, "residual": residual, "eps": 1e-3}
    never, always = (Single(30, 50, update_proj_gap=gap, **keys) for gap in (100, 1))
    without = Single(30, 50, update_proj_gap=1, transport=False, **keys)
    for _ in range(8):
        values = torch.from_numpy(rng.permutation(6) + 1.0) * torch.tensor(rng.choice([-1, 1], 6))
        gradient = left * values @ right.T
        expected = never.step(gradient)
        assert_same(always.step(gradient), expected, 1e-9)
        untransported = without.step(gradient)
    assert (untransported - expected).norm() > 0.1 * expected.norm()


@pytest.mark.parametrize("proj_type", ["std", "full"])
@pytest.mark.parametrize("residual", [False, True])
def test_hundreds_of_changes_of_rank_give_no_spike(proj_type, residual):
    """Adam's first step moves each coordinate by the rate, and no later step may go further."""
    keys = {"rtol": 0.05, "update_proj_gap": 2, "proj_type": proj_type, "residual": residual}
    w = Single(32, 48, dtype=torch.float32, **keys)
    rng = np.random.default_rng(0)
    ranks = []
    for refresh in range(200):
        rank = int(rng.integers(1, 25))
        persistent = matrix(32, 48, [1] * rank, seed=refresh // 3)
        for _ in range(2):
            step = w.step(persistent + 1e-3 * torch.from_numpy(rng.standard_normal((32, 48))))
            coordinates = step.numel() if residual else w.state["exp_avg"].numel()
            assert step.norm() <= 1.001 * coordinates**0.5
        ranks.append(w.state["rank"])
    assert (np.diff(ranks) > 5).sum() > 30
    assert (np.diff(ranks) < -5).sum() > 30


def test_a_new_direction_steps_no_further_than_an_old_one():
    """With its second moment left at zero, it would reach 6 times as far."""
    basis = torch.linalg.qr(noise(30, 2))[0]
    rows = noise(2, 50, seed=1).sign() * torch.tensor([[2.0], [1.0]])
    w = Single(30, 50, rtol=1e-3, update_proj_gap=500, residual=False)
    for _ in range(500):
        w.step(basis[:, :1] @ rows[:1])
    for _ in range(40):
        old, new = (basis.T @ w.step(basis @ rows)).norm(dim=1)
        assert 0.05 * old < new < 1.05 * old


def test_change_of_basis_is_ldadams_rule_with_a_prior_for_what_is_new():
    rng = np.random.default_rng(0)
    overlap = orthonormal(rng, 20, 7).T @ orthonormal(rng, 20, 5)
    first, prior = rng.standard_normal((5, 9)), rng.random((7, 9))
    second = first**2 + rng.random((5, 9))
    mean, squares = _core.change_basis(overlap, first, second, prior)
    outside = 1 - np.sum(overlap**2, axis=1, keepdims=True)
    expected = overlap**2 @ (second - first**2) + (overlap @ first) ** 2 + outside * prior
    np.testing.assert_allclose(mean, overlap @ first, atol=1e-14)
    np.testing.assert_allclose(squares, expected, atol=1e-14)


def test_the_change_of_basis_in_torch_is_the_one_in_cpp():
    rng = np.random.default_rng(0)
    overlap = orthonormal(rng, 20, 7).T @ orthonormal(rng, 20, 5)
    first, second, prior = rng.standard_normal((5, 9)), rng.random((5, 9)), rng.random((7, 9))
    first[:, 0] = 0
    arguments = overlap, first, second, prior
    expected = [torch.from_numpy(x) for x in _core.change_basis(*arguments)]
    assert_same(list(change_basis(*map(torch.from_numpy, arguments))), expected, 1e-14)


def test_change_of_basis_never_raises_adams_largest_ratio():
    rng = np.random.default_rng(0)
    first = rng.standard_normal((6, 500))
    second = (first / rng.uniform(0.5, 3, first.shape)) ** 2
    mean, squares = _core.change_basis(orthonormal(rng, 6, 6), first, second, 0 * first)
    assert np.all(mean**2 <= 9 * squares)


@pytest.mark.parametrize(
    ("position", "value", "message"),
    [
        (0, np.full((2, 2), np.nan), "overlap has nan"),
        (2, -np.ones((2, 2)), "second has -1.*not negative"),
        (3, np.ones((3, 2)), "prior is 3 x 2, but must be 2 x 2"),
    ],
)
def test_change_of_basis_names_a_bad_argument(position, value, message):
    arguments = [np.eye(2)] * 4
    arguments[position] = value
    with pytest.raises(ValueError, match=message):
        _core.change_basis(*arguments)
