"""The optimizer on several gloo processes, against the same training on one.

As a script, this forks the processes, so that torch is imported once for all of them.
"""

import copy
import itertools
import sys
from datetime import timedelta
from functools import cache, partial
from pathlib import Path

import pytest
import torch
import torch.distributed as dist
import torch.distributed.checkpoint as dcp
from torch import nn
from torch.distributed.checkpoint.state_dict import (
    StateDictOptions,
    get_state_dict,
    set_state_dict,
)
from torch.distributed.device_mesh import init_device_mesh
from torch.distributed.fsdp import FullyShardedDataParallel, fully_shard
from torch.distributed.tensor import DTensor, Replicate, Shard, distribute_tensor

from lowspan.optim import GaLoreAdamW, param_groups
from processes import run_job
from training import Single, adaptive, assert_same, loss_of, network, noise, train


@pytest.mark.slow
def test_ddp_fsdp_and_dtensors_on_two_and_four_processes(tmp_path):
    output = run_job(sys.executable, __file__, tmp_path)
    assert output.split() == [check.__name__ for size in CHECKS for check in CHECKS[size]]


def line():
    return init_device_mesh("cpu", (dist.get_world_size(),))


def my_rows():
    return slice(dist.get_rank(), None, dist.get_world_size())


def whole(model):
    return [p.full_tensor() if isinstance(p, DTensor) else p for p in model.parameters()]


def fsdp(model, mesh=None):
    mesh = mesh or line()
    for module in (*model[::2], model):
        fully_shard(module, mesh=mesh)
    return model


def ddp(model):
    return nn.parallel.DistributedDataParallel(model)


@cache
def alone(steps):
    model = network()
    return train(model, adaptive(model), range(steps)), whole(model)


def ddp_replicas_stay_identical(_, dtype=torch.float32):
    model = ddp(network(dtype))
    torch.manual_seed(dist.get_rank())
    optimizer = adaptive(model, state_dtype=dtype)
    ranks = train(model, optimizer, range(10), my_rows())
    assert ranks[0] != ranks[-1]
    replicas = [None] * dist.get_world_size()
    dist.all_gather_object(replicas, (whole(model), optimizer.state_dict()["state"]))
    assert_same(*replicas)
    with pytest.raises(RuntimeError, match="replicas would drift apart"):
        optimizer.step_in_backward()


def bfloat16_replicas_stay_identical(folder):
    ddp_replicas_stay_identical(folder, torch.bfloat16)


def bfloat16_shards_are_rounded_as_the_whole_is(_):
    for dim in (0, 1):
        single = Single(301, 500, dtype=torch.bfloat16, state_dtype=torch.bfloat16)
        spread = partial(distribute_tensor, device_mesh=line(), placements=[Shard(dim)])
        param = nn.Parameter(spread(single.param.detach().clone()))
        optimizer = GaLoreAdamW([param], lr=1.0, state_dtype=torch.bfloat16)
        for seed in range(3):
            single.step(noise(301, 500, seed=seed))
            param.grad = spread(single.param.grad)
            optimizer.step()
        # Vector and scalar loops may differ in float32's last bit, which rarely tips a rounding.
        assert (param.full_tensor() != single.param).float().mean() < 1e-3


def fsdp_matches_one_process_across_changes_of_rank(_, mesh=None):
    ranks, weights = alone(10)
    assert ranks[0] != ranks[-1]
    model = fsdp(network(), mesh)
    optimizer = adaptive(model)
    assert train(model, optimizer, range(10), my_rows()) == ranks
    assert_same(whole(model), weights, 1e-9)
    for state in optimizer.state.values():
        for x in state.values():
            assert isinstance(x, int) or x.to_local().numel() < x.numel()


def hybrid_sharding_matches_one_process(folder):
    mesh = init_device_mesh("cpu", (2, 2), mesh_dim_names=("replicate", "shard"))
    fsdp_matches_one_process_across_changes_of_rank(folder, mesh)


def fsdp_steps_in_backward(_):
    model = fsdp(network())
    optimizer = adaptive(model)
    with optimizer.step_in_backward():
        for step in range(5):
            loss_of(model, step, my_rows()).backward()
    assert_same(whole(model), alone(5)[1], 1e-9)


def resumed(wrap, path, options=None):
    model = wrap(network())
    optimizer = adaptive(model)
    weights, state = get_state_dict(model, optimizer, options=options)
    both = {"model": weights, "optimizer": state}
    dcp.load(both, checkpoint_id=path)
    set_state_dict(
        model,
        optimizer,
        model_state_dict=both["model"],
        optim_state_dict=both["optimizer"],
        options=options,
    )
    train(model, optimizer, range(5, 10), my_rows())
    return whole(model)


def checkpoints_resume_bit_for_bit(folder):
    for wrap, flat in [(fsdp, False), (fsdp, True), (ddp, False)]:
        path = folder / f"{wrap.__name__}-{flat}"
        options = StateDictOptions(flatten_optimizer_state_dict=flat)
        model = wrap(network())
        optimizer = adaptive(model)
        train(model, optimizer, range(5), my_rows())
        weights, state = get_state_dict(model, optimizer, options=options)
        dcp.save({"model": weights, "optimizer": state}, checkpoint_id=path)
        train(model, optimizer, range(5, 10), my_rows())
        assert_same(resumed(wrap, path, options), whole(model))


def checkpoints_move_to_more_processes_and_between_layouts(folder):
    for name in ("fsdp-False", "ddp-False"):
        assert_same(resumed(fsdp, folder / name), alone(10)[1], 1e-9)


def compare_with_one_process(mesh, shape, placement, **keys):
    keys |= {"update_proj_gap": 2}
    single = Single(*shape, **keys)

    def spread(x):
        return distribute_tensor(x, mesh, [placement], src_data_rank=None)

    param = nn.Parameter(spread(torch.zeros(shape, dtype=torch.float64)))
    optimizer = GaLoreAdamW([{"params": [("w", param)]} | keys], lr=1.0)
    for step, decay in enumerate([0.9, 0.9, 0.97, 0.9, 0.7]):
        gradient = noise(*shape, seed=step) * decay ** torch.arange(shape[-1])
        single.step(gradient)
        param.grad = spread(gradient)
        optimizer.step()
        assert optimizer.ranks() == single.optimizer.ranks()
    assert optimizer.state_bytes() == single.optimizer.state_bytes()
    assert_same(param.full_tensor(), single.param, 1e-6)


def rows_and_columns_match_one_process(_):
    mesh = line()
    for proj_type, dim in itertools.product(["left", "right", "full"], [0, 1]):
        compare_with_one_process(mesh, (21, 35), Shard(dim), rtol=0.3, proj_type=proj_type)
    compare_with_one_process(mesh, (21, 35), Replicate(), rtol=0.3)
    compare_with_one_process(mesh, (9, 4, 3, 3), Shard(0), rtol=0.5)


def stacks_match_one_process(_):
    """Of four processes, one has no expert."""
    for proj_type, dim in itertools.product(["left", "right", "full"], [0, 1, 2]):
        compare_with_one_process(line(), (3, 14, 19), Shard(dim), rtol=0.3, proj_type=proj_type)


def a_checkpoint_of_a_stack_and_a_frozen_layer_resumes(folder):
    def steps(model, optimizer, seeds):
        for seed in seeds:
            gradient = noise(3, 14, 19, seed=seed) * (0.6 + seed / 20) ** torch.arange(19)
            model[0][0].grad = distribute_tensor(gradient, line(), [Shard(0)])
            optimizer.step()
            optimizer.zero_grad()

    def made():
        frozen = nn.Linear(4, 4).double().requires_grad_(False)
        model = nn.Sequential(nn.ParameterList([noise(3, 14, 19)]), frozen)
        fully_shard(model, mesh=line())
        return model, GaLoreAdamW(param_groups(model, "0", rtol=0.3, update_proj_gap=2))

    saved, loaded = made(), made()
    steps(*saved, range(3))
    dcp.save(dict(zip("mo", get_state_dict(*saved), strict=True)), checkpoint_id=folder / "stack")
    both = dict(zip("mo", get_state_dict(*loaded), strict=True))
    dcp.load(both, checkpoint_id=folder / "stack")
    set_state_dict(*loaded, model_state_dict=both["m"], optim_state_dict=both["o"])
    for run in (saved, loaded):
        steps(*run, range(3, 6))
    assert_same(whole(loaded[0]), whole(saved[0]))


def a_basis_far_smaller_than_the_matrix_matches_one_process(_):
    for shape, dim in [((301, 500), 0), ((500, 301), 0), ((300, 300), 1)]:
        compare_with_one_process(line(), shape, Shard(dim), rank=24)


def empty_shards_do_not_hang(_):
    mesh = line()
    few = 6  # of which four processes get 2, 2, 2 and 0
    for shape, dim, side in [
        ((few, 12), 0, "left"),
        ((12, few), 1, "left"),
        ((few, 9), 0, "right"),
    ]:
        compare_with_one_process(mesh, shape, Shard(dim), rtol=0.3, proj_type=side)

    torch.manual_seed(0)
    plain = nn.Sequential(nn.Linear(24, few), nn.Tanh(), nn.Linear(few, 10)).double()
    model = fsdp(copy.deepcopy(plain))
    train(plain, adaptive(plain), range(5))
    train(model, adaptive(model), range(5), my_rows())
    assert_same(whole(model), whole(plain), 1e-9)


def nan_on_one_process_is_skipped_on_all(_):
    model = fsdp(network())
    optimizer = adaptive(model)
    before = model[2].weight.full_tensor()
    loss_of(model, 0, my_rows()).backward()
    if dist.get_rank() == 1:
        model[2].weight.grad.to_local()[0, 0] = torch.nan
    with pytest.warns(RuntimeWarning, match=r"skipped 2\.weight"):
        optimizer.step()
    assert_same(model[2].weight.full_tensor(), before)


def flat_parameters_are_refused(_):
    for keeps_names in (False, True):
        cpu = torch.device("cpu")
        model = FullyShardedDataParallel(network(), device_id=cpu, use_orig_params=keeps_names)
        with pytest.raises(ValueError, match=r"FSDP1.*fully_shard"):
            GaLoreAdamW([{"params": model.parameters(), "rank": 4}])
        with pytest.raises(ValueError, match=r"FSDP1.*fully_shard"):
            param_groups(model, r"\d", rank=4)


def a_matrix_cut_both_ways_is_refused(_):
    param = distribute_tensor(noise(8, 8), init_device_mesh("cpu", (2, 2)), [Shard(0), Shard(1)])
    with pytest.raises(ValueError, match="may be sharded once only"):
        GaLoreAdamW([{"params": [nn.Parameter(param)], "rank": 2}])


CHECKS = {
    2: [
        ddp_replicas_stay_identical,
        bfloat16_replicas_stay_identical,
        bfloat16_shards_are_rounded_as_the_whole_is,
        a_checkpoint_of_a_stack_and_a_frozen_layer_resumes,
        fsdp_matches_one_process_across_changes_of_rank,
        fsdp_steps_in_backward,
        checkpoints_resume_bit_for_bit,
        rows_and_columns_match_one_process,
        a_basis_far_smaller_than_the_matrix_matches_one_process,
        nan_on_one_process_is_skipped_on_all,
        flat_parameters_are_refused,
    ],
    4: [
        hybrid_sharding_matches_one_process,
        checkpoints_move_to_more_processes_and_between_layouts,
        empty_shards_do_not_hang,
        stacks_match_one_process,
        a_matrix_cut_both_ways_is_refused,
    ],
}


def run_checks(process, size, folder):
    store = dist.FileStore(str(folder / f"store-{size}"), size)
    dist.init_process_group(
        "gloo", store=store, rank=process, world_size=size, timeout=timedelta(seconds=60)
    )
    for check in CHECKS[size]:
        check(folder)
        if process == 0:
            print(check.__name__, flush=True)
    dist.barrier()
    dist.destroy_process_group()


if __name__ == "__main__":
    adaptive(network())  # the first optimizer imports much of torch
    for size in CHECKS:
        arguments = size, Path(sys.argv[1])
        torch.multiprocessing.start_processes(run_checks, arguments, size, start_method="fork")
