"""What lowspan asks of torch on a GPU. No GPU is needed: torch's answers are stood in for."""

import warnings
from contextlib import nullcontext
from unittest import mock

import numpy as np
import pytest
import torch

import lowspan
import lowspan.optim
from lowspan import _comm, _gpu
from lowspan.optim import _refresh


class OnGpu(torch.Tensor):
    """A host tensor that claims to be on a GPU, until it is moved."""

    is_cuda = True

    def cpu(self):
        return self.as_subclass(torch.Tensor)


def reducers(config, matrix=None, device=None):
    """The two functions that C++ would get for a group of this configuration."""
    group = mock.Mock(torch.distributed.ProcessGroup)
    with (
        mock.patch("torch.distributed.get_backend_config", return_value=config),
        mock.patch.object(_comm._core, "Communicator") as made,
    ):
        made.return_value.size.return_value = 2
        _comm.native_comm(group, matrix, device)
    return made.call_args.args[2:]


@pytest.mark.parametrize(
    ("config", "device", "sent_to", "sums_on_device"),
    [
        ("cuda:nccl", "cuda:1", ["cuda:1"], True),
        ("cuda:nccl", None, ["cuda"], True),
        ("cpu:gloo,cuda:nccl", "cuda:1", [], True),
        ("cpu:gloo,cuda:gloo", None, [], False),
    ],
)
def test_a_group_gets_only_tensors_that_it_takes(config, device, sent_to, sums_on_device):
    reduce, on_device = reducers(config, device=device)
    values = np.ones(3)
    with (
        mock.patch.object(torch.Tensor, "to", side_effect=lambda _: torch.ones(3)) as moved,
        mock.patch("torch.distributed.all_reduce", side_effect=lambda x, group: x.mul_(2)),
    ):
        reduce(values)
    assert values.tolist() == [2, 2, 2]
    assert [call.args[0] for call in moved.call_args_list] == sent_to
    assert (on_device is not None) == sums_on_device


def test_a_sum_on_the_device_works_in_place_on_lowspans_stream():
    values = torch.ones(3, 1)
    with (
        mock.patch("torch.cuda.device", return_value=nullcontext()),
        mock.patch("torch.cuda.ExternalStream") as external,
        mock.patch("torch.cuda.stream", return_value=nullcontext()) as entered,
        mock.patch("torch.distributed.all_reduce", side_effect=lambda x, group: x.mul_(2)),
    ):
        reducers("cuda:nccl")[1](values, 1234)
    assert values.sum() == 6
    external.assert_called_once_with(1234, 0)
    entered.assert_called_once_with(external.return_value)


@pytest.mark.parametrize(("hip", "reason"), [("6.4", "ROCm"), (None, "needs cuBLAS")])
def test_the_optimizer_refreshes_on_the_host_with_one_warning(hip, reason, monkeypatch):
    monkeypatch.setattr(torch.version, "hip", hip)
    monkeypatch.setattr(_gpu, "obstacle", lambda device: "the device needs cuBLAS")
    _refresh._warn_once.cache_clear()
    gradient = torch.randn(20, 30, generator=torch.Generator().manual_seed(0))

    def trained(kind):
        weight = torch.nn.Parameter(torch.zeros(20, 30))
        group = {"params": [weight], "rank": 4, "update_proj_gap": 1}
        optimizer = lowspan.optim.GaLoreAdamW([group])
        for _ in range(3):
            weight.grad = gradient.as_subclass(kind)
            optimizer.step()
        return weight.detach()

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        weight = trained(OnGpu)
    assert len(caught) == 1
    assert reason in str(caught[0].message)
    assert torch.equal(weight, trained(torch.Tensor))

    with pytest.raises(RuntimeError, match=f"{reason}.*move the tensor to the CPU"):
        lowspan.svd(gradient.as_subclass(OnGpu), rank=2)
