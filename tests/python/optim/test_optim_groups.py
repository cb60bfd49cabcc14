"""Parameters that join late, are tied or have been flattened, and what many layers cost."""

import sys

import pytest
import torch
from torch import nn

from lowspan.optim import GaLoreAdamW, param_groups
from training import Operators, Single, adaptive, assert_same, network, noise, train


def square_layers(count, size=32):
    return nn.Sequential(*(nn.Linear(size, size, bias=False) for _ in range(count)))


def step_on_noise(model, optimizer, seed=0):
    for param in model.parameters():
        param.grad = noise(*param.shape, seed=seed).float() if param.requires_grad else None
    optimizer.step()


def test_a_thawed_layer_trains_in_the_group_that_its_name_gives():
    model = network()
    model[2].requires_grad_(False)
    optimizer = adaptive(model)
    before = [param.clone() for param in model[2].parameters()]
    assert "2.weight" not in train(model, optimizer, range(2))[-1]
    assert_same(list(model[2].parameters()), before)
    model[2].requires_grad_()
    assert "2.weight" in train(model, optimizer, [2])[-1]
    assert not any(map(torch.equal, model[2].parameters(), before))


@pytest.mark.parametrize("moves", [False, True])
def test_frozen_parameters_add_no_group_and_only_chosen_ones_are_projected(moves):
    """A scheduler that 0.1.0 ran on this model has saved the rate of one group."""
    model = square_layers(2)
    model[1].requires_grad_(False)
    optimizer, loaded = (GaLoreAdamW(param_groups(model, "0", rank=2)) for _ in range(2))
    torch.optim.lr_scheduler.LambdaLR(optimizer, [lambda _: 1])
    model.requires_grad_()
    for x in (optimizer, loaded) if moves else ():
        x.add_param_group({"params": model[1].named_parameters("1"), "rank": 3})
    step_on_noise(model, optimizer)
    loaded.load_state_dict(optimizer.state_dict())
    step_on_noise(model, loaded)
    assert loaded.state_bytes() == {"0.weight": 768, "1.weight": 1152 if moves else 8192}


def test_a_thawed_layer_may_be_added_as_a_group_but_a_training_one_may_not():
    model = network()
    model[2].requires_grad_(False)
    optimizer = adaptive(model)
    train(model, optimizer, range(2))
    optimizer.add_param_group(
        {"params": model[2].requires_grad_().named_parameters("2"), "rank": 3}
    )
    assert train(model, optimizer, [2])[-1]["2.weight"] == 3
    assert optimizer.param_groups[0]["param_names"] == ["0.weight", "4.weight"]
    with pytest.raises(ValueError, match=r"2\.weight appears in more than one"):
        optimizer.add_param_group({"params": [model[2].weight]})
    assert len(optimizer.param_groups) == 3


@pytest.mark.parametrize("first_is_named", [True, False])
def test_groups_with_and_without_names_mix(first_is_named):
    model = square_layers(2)
    params = [[("a", x.weight)] if (x is model[0]) == first_is_named else x.weight for x in model]
    optimizer = GaLoreAdamW([{"params": params[0], "rank": 2}])
    optimizer.add_param_group({"params": params[1], "rank": 3})
    step_on_noise(model, optimizer)
    assert optimizer.ranks() == ({"a": 2, "1.0": 3} if first_is_named else {"0.0": 2, "a": 3})


@pytest.mark.parametrize("how", ["thawed", "added", "added plain"])
def test_a_late_layer_gets_its_share_of_a_budget_that_is_used_up(how):
    model = square_layers(3)
    model[2].requires_grad_(False)
    limit = 4 * 96 * 36  # 36 directions
    groups = param_groups(model if how == "thawed" else model[:2], ".", rtol=0.01)
    optimizer = GaLoreAdamW(groups, max_state_bytes=limit)
    step_on_noise(model, optimizer)
    assert list(optimizer.ranks().values()) == [18, 18]
    basis = optimizer.state[model[0].weight]["right_basis"]

    before = model[2].requires_grad_().weight.clone()
    if how != "thawed":
        optimizer.add_param_group(
            {"params": model[2].weight, "rtol": None if "plain" in how else 0.01}
        )
    step_on_noise(model, optimizer)
    ranks = list(optimizer.ranks().values())
    assert ranks == ([7, 7] if "plain" in how else [12, 12, 12])
    assert sum(optimizer.state_bytes().values()) <= limit
    assert not model[2].weight.equal(before)
    assert_same(optimizer.state[model[0].weight]["right_basis"], basis[:, : ranks[0]])


def test_a_thawed_layer_that_cannot_fit_is_refused_before_anything_moves():
    model = square_layers(2)
    model[1].requires_grad_(False)
    optimizer = GaLoreAdamW(param_groups(model, "0", rank=2), max_state_bytes=1000)
    step_on_noise(model, optimizer)
    before = model[0].weight.clone()
    with pytest.raises(ValueError, match="max_state_bytes is 1000, but the state needs 8960"):
        step_on_noise(model.requires_grad_(), optimizer)
    assert_same(model[0].weight, before)


def test_a_parameter_that_its_group_lists_twice_steps_once():
    once = Single(6, 8, rank=2)
    param = nn.Parameter(torch.zeros(6, 8).double())
    with pytest.warns(UserWarning, match="duplicate parameters"):
        optimizer = GaLoreAdamW([{"params": [param, param], "rank": 2}], lr=1.0)
    param.grad = noise(6, 8)
    optimizer.step()
    assert_same(param.detach(), once.step(noise(6, 8)))


def test_a_tied_matrix_matches_by_its_second_name_or_the_tie_is_named():
    model = nn.ModuleDict({"embed": nn.Embedding(9, 4), "mlp": nn.Linear(4, 4)})
    model["lm_head"] = nn.Linear(4, 9, bias=False)
    model.lm_head.weight = model.embed.weight

    def projected(patterns):
        return [name for name, _ in param_groups(model, patterns, rank=2)[0]["params"]]

    assert projected(["mlp", "lm_head"]) == projected(".") == ["embed.weight", "mlp.weight"]
    with pytest.warns(UserWarning, match=r"lm_head\.weight is tied to embed\.weight"):
        assert projected("mlp|lm_head") == ["mlp.weight"]


@pytest.mark.parametrize("how", ["from the start", "replaced", "one reshaped"])
def test_a_flattened_parameter_in_a_projected_group_gives_one_warning(how):
    model = square_layers(2)
    flat = nn.Parameter(torch.zeros(2048))
    group = {"params": [flat] if how == "from the start" else model.parameters(), "rank": 4}
    optimizer = GaLoreAdamW([group])
    if how == "replaced":
        optimizer.param_groups[0]["params"] = [flat]
    if how == "one reshaped":
        flat = model[1].weight
        flat.data = flat.data.flatten()
    flat.grad = torch.ones_like(flat)
    with pytest.warns(RuntimeWarning, match="no rows and columns in 0..*plain AdamW"):
        optimizer.step()
    optimizer.step()


def test_a_compiled_step_is_the_same_and_never_recompiles():
    models = network(), network()
    train(models[0], adaptive(models[0]), range(12))
    optimizer = adaptive(models[1])
    optimizer.step = torch.compile(optimizer.step, backend="eager")
    train(models[1], optimizer, range(2))
    with torch.compiler.set_stance("fail_on_recompile"):
        train(models[1], optimizer, range(2, 12))
    assert_same(*(model.state_dict() for model in models))


@pytest.mark.parametrize("in_backward", [False, True])
def test_the_calls_of_a_refresh_under_a_budget_are_linear_in_the_layers(in_backward):
    def calls(count):
        model = square_layers(count, size=8)
        groups = param_groups(model, ".", rtol=0.01, update_proj_gap=1)
        optimizer = GaLoreAdamW(groups, max_state_bytes=count * 4 * 24 * 4)
        if in_backward:
            optimizer.step_in_backward()
        events = []
        sys.setprofile(lambda *_: events.append(None))
        try:
            for _ in range(2):
                sum(x.weight.square().sum() for x in model).backward()
                optimizer.step()
        finally:
            sys.setprofile(None)
        return len(events)

    calls(1)  # which imports what is needed
    assert calls(64) < 4.1 * calls(16)


def test_a_further_layer_adds_few_operators_to_a_step():
    def operators(count):
        model = nn.Sequential(*(nn.Linear(32, 32) for _ in range(count)))
        optimizer = GaLoreAdamW(param_groups(model, ".", rank=4))
        step_on_noise(model, optimizer)
        with Operators() as counted:
            optimizer.step()
        return counted.count

    assert operators(20) - operators(10) <= 10 * 8  # two products, and none for a bias
