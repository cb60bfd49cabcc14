"""The recipe for Hugging Face's Trainer, on one process and under FSDP on two."""

import os
import runpy
import sys
import warnings
from datetime import timedelta
from functools import cache
from pathlib import Path
from unittest import mock

import pytest
import torch
import torch.distributed as dist
from torch.distributed.tensor import DTensor

from paths import ROOT
from processes import run_job
from training import assert_same

EXAMPLE = ROOT / "examples" / "train_with_trainer.py"
FORMS = ["FULL_STATE_DICT", "SHARDED_STATE_DICT"]


@cache
def example():
    with warnings.catch_warnings(action="ignore"):  # of what transformers uses as it loads
        return runpy.run_path(str(EXAMPLE))["main"]


def learns_and_resumes(folder, *options):
    whole = example()([str(folder / "whole"), *options])
    losses = [entry["loss"] for entry in whole.state.log_history if "loss" in entry]
    assert losses[-1] < losses[0] - 1
    checkpoint = folder / "whole" / "checkpoint-15"
    resumed = example()([str(folder / "resumed"), "--resume", str(checkpoint), *options])
    for ours, theirs in zip(resumed.model.parameters(), whole.model.parameters(), strict=True):
        assert_same(*(x.to_local() if isinstance(x, DTensor) else x for x in (ours, theirs)))
    return resumed.optimizer.optimizer


def test_it_takes_the_trainers_rate_learns_and_resumes_exactly(tmp_path):
    optimizer = learns_and_resumes(tmp_path, "--lr", "0.02")
    assert [group["initial_lr"] for group in optimizer.param_groups] == [0.02, 0.02]
    assert len(optimizer.ranks()) == 14


@pytest.mark.slow
def test_it_does_so_under_fsdp(tmp_path):
    output = run_job(sys.executable, __file__, tmp_path)
    assert [form for form in FORMS if f"passed {form}" in output] == FORMS


def fsdp_on_cpus():
    """Accelerate takes up its FSDP plugin only on accelerators, though FSDP2 runs anywhere."""
    from accelerate import DistributedType
    from accelerate.state import AcceleratorState, PartialState

    initialize = AcceleratorState.__init__

    def with_plugin(self, *args, fsdp_plugin=None, **options):
        initialize(self, *args, fsdp_plugin=fsdp_plugin, **options)
        if fsdp_plugin is not None:
            self.distributed_type = PartialState().distributed_type = DistributedType.FSDP
            self.fsdp_plugin = fsdp_plugin

    return mock.patch.object(AcceleratorState, "__init__", with_plugin)


def run_sharded(process, folder):
    os.environ.update(RANK=str(process), LOCAL_RANK=str(process), WORLD_SIZE="2")
    os.environ.update(LOCAL_WORLD_SIZE="2", MASTER_ADDR="127.0.0.1", ACCELERATE_USE_CPU="true")
    store = dist.FileStore(str(folder / "store"), 2)
    dist.init_process_group(
        "gloo", store=store, rank=process, world_size=2, timeout=timedelta(seconds=60)
    )
    for form in FORMS:
        with fsdp_on_cpus():
            optimizer = learns_and_resumes(folder / form, "--fsdp", form)
        assert len(optimizer.ranks()) == 14
        for state in optimizer.state.values():
            assert state["exp_avg"].to_local().numel() == state["exp_avg"].numel() / 2
        print("passed", form, flush=True)
    dist.barrier()
    dist.destroy_process_group()


if __name__ == "__main__":
    example()  # so that transformers is imported once for both processes
    torch.multiprocessing.start_processes(run_sharded, (Path(sys.argv[1]),), 2, start_method="fork")
