"""Small models and gradients for the optimizer's tests."""

import io
from contextlib import contextmanager
from unittest import mock

import numpy as np
import torch
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode

from lowspan.optim import GaLoreAdamW, param_groups
from oracle import with_spectrum

PROJ_TYPES = ["std", "reverse_std", "left", "right", "full"]


def noise(*shape, seed=0):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def matrix(m, n, values, seed=0):
    return torch.from_numpy(with_spectrum(m, n, np.asarray(values, float), seed=seed))


class Single:
    """One parameter named "w", which starts at zero, with an optimizer of its own."""

    def __init__(self, *shape, dtype=torch.float64, **keys):
        self.param = nn.Parameter(torch.zeros(shape, dtype=dtype))
        self.optimizer = GaLoreAdamW([{"params": [("w", self.param)]} | keys], lr=1.0)

    @property
    def state(self):
        return self.optimizer.state[self.param]

    def step(self, gradient):
        """The change in the parameter."""
        before = self.param.detach().clone()
        self.param.grad = gradient.to(self.param.dtype, copy=True)
        self.optimizer.step()
        return self.param.detach() - before


def network(dtype=torch.float64):
    torch.manual_seed(0)
    layers = (nn.Linear(24, 40), nn.Tanh(), nn.Linear(40, 40), nn.Tanh(), nn.Linear(40, 10))
    return nn.Sequential(*layers).to(dtype)


def loss_of(model, step, rows=slice(None)):
    dtype = next(model.parameters()).dtype
    x, y = noise(48, 34, seed=step).to(dtype)[rows].split([24, 10], dim=1)
    x = x * (0.5 + step % 4 / 6) ** torch.arange(24).to(dtype)  # so that ranks rise and fall
    return (model(x) - y).square().mean()


def train(model, optimizer, steps, rows=slice(None)):
    """The ranks after each step."""
    ranks = []
    for step in steps:
        loss_of(model, step, rows).backward()
        optimizer.step()
        optimizer.zero_grad()
        ranks.append(optimizer.ranks())
    return ranks


def adaptive(model, **keys):
    keys = {"rtol": 0.3, "update_proj_gap": 3} | keys
    return GaLoreAdamW(param_groups(model, r"\d", **keys), lr=0.02, weight_decay=0.01)


def assert_same(ours, theirs, tolerance=0.0):
    torch.testing.assert_close(ours, theirs, rtol=0, atol=tolerance)


def through_a_file(value):
    file = io.BytesIO()
    torch.save(value, file)
    return torch.load(io.BytesIO(file.getvalue()), weights_only=True)


class Operators(TorchDispatchMode):
    """Counts torch's operators, and notes the size of the largest float32 tensor that one gives."""

    def __init__(self):
        super().__init__()
        self.count = self.largest = 0

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        result = operator(*args, **(kwargs or {}))
        self.count += 1
        for x in result if isinstance(result, list | tuple) else [result]:
            if isinstance(x, torch.Tensor) and x.dtype == torch.float32:
                self.largest = max(self.largest, x.numel())
        return result


@contextmanager
def waits():
    """A list of the calls that would wait for a device, those in autograd's hooks too."""
    made = []

    def noted(name):
        method = getattr(torch.Tensor, name)
        return lambda x, *args, **keys: made.append(name) or method(x, *args, **keys)

    names = ("item", "tolist", "numpy", "cpu", "nonzero", "__bool__", "__float__", "__int__")
    with mock.patch.multiple(torch.Tensor, **{name: noted(name) for name in names}):
        yield made
