"""Trains a small Llama-style model on the bytes of a text, and plots its loss and ranks.

    python examples/train_llama.py [--text FILE] [--rtol 0.1] [--plot training.png]

Without --text it reads the King James Bible from Debian's bible-kjv.
"""

import argparse
import math
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional

from lowspan.optim import GaLoreAdamW, param_groups

CONTEXT = 64
BATCH = 16
HEAD_WIDTH = 32
PROJECTED = ("attn", "mlp")


def rotated(x: Tensor) -> Tensor:
    """Rotary positions, for x of shape (batch, position, head, HEAD_WIDTH)."""
    rates = 10000 ** -torch.arange(0, 1, 2 / HEAD_WIDTH)
    angles = torch.outer(torch.arange(x.shape[1]), rates)[:, None]
    pairs = torch.view_as_complex(x.float().view(*x.shape[:-1], -1, 2))
    return torch.view_as_real(pairs * torch.polar(torch.ones(()), angles)).flatten(-2).to(x.dtype)


class Attention(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.q, self.k, self.v, self.o = (nn.Linear(width, width, bias=False) for _ in range(4))

    def forward(self, x: Tensor) -> Tensor:
        q, k, v = (f(x).unflatten(-1, (-1, HEAD_WIDTH)) for f in (self.q, self.k, self.v))
        q, k, v = (y.transpose(1, 2) for y in (rotated(q), rotated(k), v))
        mixed = functional.scaled_dot_product_attention(q, k, v, is_causal=True)
        result: Tensor = self.o(mixed.transpose(1, 2).flatten(2))
        return result


class SwiGLU(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        hidden = width * 8 // 3
        self.gate, self.up = (nn.Linear(width, hidden, bias=False) for _ in range(2))
        self.down = nn.Linear(hidden, width, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        result: Tensor = self.down(functional.silu(self.gate(x)) * self.up(x))
        return result


class Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm1, self.attn = nn.RMSNorm(width, 1e-6), Attention(width)
        self.norm2, self.mlp = nn.RMSNorm(width, 1e-6), SwiGLU(width)

    def forward(self, x: Tensor) -> Tensor:
        x = x + self.attn(self.norm1(x))
        result: Tensor = x + self.mlp(self.norm2(x))
        return result


def llama(seed: int, width: int = 128, depth: int = 2) -> nn.Module:
    torch.manual_seed(seed)
    model = nn.Sequential()
    model.add_module("embedding", nn.Embedding(256, width))
    model.add_module("blocks", nn.Sequential(*(Block(width) for _ in range(depth))))
    model.add_module("norm", nn.RMSNorm(width, 1e-6))
    model.add_module("head", nn.Linear(width, 256, bias=False))
    for param in model.parameters():
        if param.ndim == 2:
            nn.init.normal_(param, std=0.02)
    return model


def read_text(path: Path | None = None) -> tuple[Tensor, Tensor]:
    """Windows of CONTEXT + 1 bytes: most for training, and up to 512 others for validation."""
    if path is not None:
        text = path.read_bytes()
    elif shutil.which("bible"):
        text = subprocess.check_output(["bible", "-l80", "gen1:1-rev22:21"])
    else:
        raise SystemExit("give --text FILE, or install the bible-kjv package")
    count = len(text) // (CONTEXT + 1)
    if count < 10:
        raise SystemExit(f"the text has {len(text)} bytes, but needs {10 * (CONTEXT + 1)}")
    windows = torch.tensor(list(text[: count * (CONTEXT + 1)])).view(count, -1)
    windows = windows[torch.randperm(count, generator=torch.Generator().manual_seed(0))]
    held_out = min(512, count // 10)
    return windows[held_out:], windows[:held_out]


def loss_on(model: nn.Module, windows: Tensor) -> Tensor:
    logits = model(windows[:, :-1]).float()
    return functional.cross_entropy(logits.flatten(0, 1), windows[:, 1:].flatten())


def validation_loss(model: nn.Module, windows: Tensor) -> float:
    with torch.no_grad():
        sums = [len(part) * float(loss_on(model, part)) for part in torch.split(windows, BATCH)]
    return sum(sums) / len(windows)


def train(
    model: nn.Module, optimizer: torch.optim.Optimizer, windows: Tensor, steps: int, seed: int
) -> Iterator[float]:
    """Yields each step's loss. The rate warms up for a tenth of the run, then decays to a tenth."""

    def rate(step: int) -> float:
        cosine = 0.55 + 0.45 * math.cos(math.pi * step / steps)
        return min(1, 10 * (step + 1) / steps) * cosine

    scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, rate)
    generator = torch.Generator().manual_seed(seed)
    for _ in range(steps):
        loss = loss_on(model, windows[torch.randint(len(windows), (BATCH,), generator=generator)])
        torch.autograd.backward(loss)
        optimizer.step()
        optimizer.zero_grad()
        scheduler.step()
        yield loss.item()


def plot(losses: list[float], ranks: list[dict[str, int]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, squeeze=False)[0]
    left.plot(losses, linewidth=0.8)
    left.set(xlabel="step", ylabel="training loss (nats per byte)")
    names = [name.removeprefix("blocks.").removesuffix(".weight") for name in ranks[0]]
    table = torch.tensor([list(row.values()) for row in ranks]).T.numpy()
    image = right.imshow(table, aspect="auto", interpolation="nearest", vmin=0)
    right.set(xlabel="step", yticks=range(len(names)), yticklabels=names)
    figure.colorbar(image, label="rank")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--text", type=Path)
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--lr", type=float, default=0.02)
    parser.add_argument("--rtol", type=float, default=0.1)
    parser.add_argument("--plot", type=Path, default=Path("training.png"))
    args = parser.parse_args()
    if args.steps < 1:
        parser.error(f"--steps is {args.steps}, but must be at least 1")

    training, validation = read_text(args.text)
    model = llama(seed=0)
    groups = param_groups(model, PROJECTED, rtol=args.rtol, update_proj_gap=50, scale=0.25)
    optimizer = GaLoreAdamW(groups, lr=args.lr)
    losses, ranks = [], []
    for step, loss in enumerate(train(model, optimizer, training, args.steps, seed=0)):
        losses.append(loss)
        ranks.append(optimizer.ranks())
        if step % 50 == 0:
            size = sum(optimizer.state_bytes().values())
            print(f"step {step}: loss {loss:.3f}, {size / 1e6:.2f} MB of state")
    print(f"validation loss {validation_loss(model, validation):.3f}")
    plot(losses, ranks, args.plot)


if __name__ == "__main__":
    main()
