"""GaLoreAdamW beside galore-torch and AdamW: a refresh, a step, and a small model's training."""

import importlib
import json
import math
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

import lowspan
from harness import FIGURES, print_table, race
from lowspan._factorize import decompose
from lowspan.optim import GaLoreAdamW, param_groups
from matrices import cached, synthetic

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT / "examples"))
example: Any = importlib.import_module("train_llama")

SHAPE, RANK = (2048, 5461), 128
RUNS = ROOT / "build" / "training"
STEPS, SEEDS = 300, (0, 1, 2)
RATES = (0.005, 0.01, 0.02, 0.04, 0.08)
FIXED = {"rank": 32, "update_proj_gap": 50, "scale": 0.25, "proj_type": "std"}
ADAPTIVE = {"rtol": 0.1, "update_proj_gap": 50, "scale": 0.25}
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "AdamW": ("torch", {"scale": 0.25}),
    "AdamW, clipped, β₂ = 0.95": ("torch", {"scale": 0.25, "beta2": 0.95, "clip": 1.0}),
    "galore-torch": ("galore", FIXED),
    "lowspan, fixed rank": ("lowspan", FIXED),
    "lowspan, adaptive": ("lowspan", ADAPTIVE),
    "fixed rank, no transport": ("lowspan", FIXED | {"transport": False}),
    "fixed rank, no residual": ("lowspan", FIXED | {"residual": False}),
}


def galore(groups: list[dict[str, Any]], **options: Any) -> torch.optim.Optimizer:
    import galore_torch

    peer: torch.optim.Optimizer
    peer = galore_torch.GaLoreAdamW(groups, no_deprecation_warning=True, **options)
    return peer


@cache
def text() -> Any:
    return example.read_text()


def llama_gradient(batch: int) -> Tensor:
    """That of the MLP's last matrix, in a new model of width 2048 and depth 1."""

    def make() -> Any:
        model = example.llama(0, width=SHAPE[0], depth=1).requires_grad_(False)
        weight = model.blocks[0].mlp.down.weight.requires_grad_()
        example.loss_on(model, text()[0].split(example.BATCH)[batch]).backward()
        return weight.grad.numpy()

    return torch.from_numpy(cached(f"llama-gradient-{batch}", make))


def large_gradients() -> Iterator[tuple[str, Tensor]]:
    yield "Llama", llama_gradient(1)
    yield "σᵢ = 1/√i", torch.from_numpy(synthetic(*SHAPE, "1/√i")).float()
    yield "Gaussian noise", torch.randn(SHAPE, generator=torch.Generator().manual_seed(0))


def stepping(make: Callable[..., Any], gradient: Tensor, gap: int, **keys: Any) -> Any:
    """An optimizer of one matrix, past its first step."""
    param = torch.nn.Parameter(torch.zeros_like(gradient))
    param.grad = gradient
    optimizer = make([{"params": [param]} | FIXED | {"rank": RANK, "update_proj_gap": gap} | keys])
    optimizer.step()
    return optimizer


def basis_of(optimizer: Any) -> Tensor:
    (state,) = optimizer.state.values()
    basis: Tensor = state["projector"].ortho_matrix if "projector" in state else state["left_basis"]
    return basis


def left_out(gradient: Tensor, basis: Tensor) -> float:
    """‖G − Q·Qᵀ·G‖² / ‖G‖²."""
    rest = gradient - basis @ (basis.T @ gradient)
    return float(rest.double().square().sum() / gradient.double().square().sum())


def refreshes() -> None:
    """A refresh takes what a step with one takes beyond a step without."""
    rows, steps = [], []
    for name, gradient in large_gradients():
        peer, ours = (stepping(make, gradient, gap=1) for make in (galore, GaLoreAdamW))
        bare = stepping(GaLoreAdamW, gradient, gap=10**9, residual=False)
        times = race({"peer refresh": peer.step, "our refresh": ours.step})
        peer.state[peer.param_groups[0]["params"][0]]["projector"].update_proj_gap = 10**9
        ours.param_groups[0]["update_proj_gap"] = 10**9
        times |= race({"peer": peer.step, "ours": ours.step, "bare": bare.step})
        theirs, mine = times["peer refresh"] - times["peer"], times["our refresh"] - times["ours"]
        best, found = (1 - left_out(gradient, basis_of(x)) for x in (peer, ours))
        rows.append((name, theirs, mine, theirs / mine, f"{found / best:.5f}"))
        steps.append((name, times["peer"], *(times["peer"] / times[x] for x in ("ours", "bare"))))
    print_table(("Refresh", "galore-torch, s", "lowspan, s", "Speed-up", "Energy kept"), rows)
    print_table(("Step", "galore-torch, s", "Speed-up", "Speed-up, no residual"), steps)


def cold_start(gradient: Tensor) -> Tensor:
    """The search that a refresh makes."""
    basis: Tensor = decompose(gradient, rank=RANK, max_basis=2 * RANK)[0].U
    return basis


def warm_start(gradient: Tensor, basis: Tensor, power_steps: int) -> Tensor:
    for _ in range(power_steps):
        basis = lowspan.range_finder(gradient @ (gradient.T @ basis), rank=RANK)
    return basis


def warm_starts() -> None:
    """The old basis is another batch's at the same weights, so the subspace has not drifted."""
    gradient = llama_gradient(1)
    old = lowspan.svd(llama_gradient(0), rank=RANK).U
    calls = {"cold": partial(cold_start, gradient)}
    calls |= {f"warm, {k} power steps": partial(warm_start, gradient, old, k) for k in (1, 2, 3)}
    times = race(calls)
    errors = {name: math.sqrt(left_out(gradient, call())) for name, call in calls.items()}
    print_table(
        ("Start", "Time over cold", "Error over cold"),
        [(x, times[x] / times["cold"], f"{errors[x] / errors['cold']:.3f}") for x in calls],
    )


def tensor_bytes(x: Any) -> int:
    """Of all the tensors in a parameter's state, those inside galore-torch's projector too."""
    if isinstance(x, Tensor):
        return x.nbytes if x.ndim else 0
    inside = x if isinstance(x, dict) else getattr(x, "__dict__", {})
    return sum(map(tensor_bytes, inside.values()))


def optimizer_for(model: Any, kind: str, keys: dict[str, Any], lr: float) -> torch.optim.Optimizer:
    if kind == "torch":
        blocks, rest = (x["params"] for x in param_groups(model, example.PROJECTED, **FIXED))
        groups = [{"params": blocks, "lr": lr * keys["scale"]}, {"params": rest}]
        adamw = torch.optim.AdamW(groups, lr, (0.9, keys.get("beta2", 0.999)), 1e-6, weight_decay=0)

        def clip(*_: object) -> None:
            torch.nn.utils.clip_grad_norm_(model.parameters(), keys["clip"])

        if "clip" in keys:
            adamw.register_step_pre_hook(clip)
        return adamw
    groups = param_groups(model, example.PROJECTED, **keys)
    if kind == "galore":
        return galore(groups, lr=lr)
    projected, plain = (sum(p.nbytes for _, p in group["params"]) for group in groups)
    return GaLoreAdamW(groups, lr, max_state_bytes=projected + 2 * plain)


def train(kind: str, keys: dict[str, Any], lr: float, seed: int) -> dict[str, Any]:
    training, validation = text()
    model = example.llama(seed)
    optimizer = optimizer_for(model, kind, keys, lr)
    projected = optimizer.param_groups[0]["params"]
    losses, ranks, peak = [], [], 0
    wall, cpu = time.perf_counter(), time.process_time()
    for loss in example.train(model, optimizer, training, STEPS, seed):
        losses.append(loss)
        ranks.append(optimizer.ranks() if isinstance(optimizer, GaLoreAdamW) else {})
        peak = max(peak, sum(tensor_bytes(optimizer.state[p]) for p in projected))
    times = {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
    loss = example.validation_loss(model, validation)
    return times | {"loss": loss, "bytes": peak, "losses": losses, "ranks": ranks}


def trained(kind: str, keys: dict[str, Any], lr: float, seed: int) -> dict[str, Any]:
    """A run on one thread, unless an earlier one has been kept."""
    from threadpoolctl import threadpool_limits

    settings = sorted((keys | {"lr": lr, "seed": seed, "steps": STEPS}).items())
    path = RUNS / f"{kind},{','.join(f'{key}={value}' for key, value in settings)}.json"
    if not path.exists():
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        with threadpool_limits(1):
            run = train(kind, keys, lr, seed)
        torch.set_num_threads(threads)
        RUNS.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(run))
        path.with_suffix(".part").replace(path)
    result: dict[str, Any] = json.loads(path.read_text())
    return result


def small_steps() -> None:
    """The small model's whole steps, which take turns here since its runs are minutes apart."""

    def run(method: str) -> Callable[[], object]:
        model = example.llama(0)
        optimizer = optimizer_for(model, *METHODS[method], lr=RATES[0])
        return partial(next, example.train(model, optimizer, text()[0], STEPS, seed=0))

    calls = {method: run(method) for method in METHODS}
    times = race(calls)
    rows = [(method, taken / times["galore-torch"]) for method, taken in times.items()]
    print_table(("Step of the small model", "Time over galore-torch's"), rows)


def training() -> None:
    """Each method takes the best of the same rates on the first seed."""
    print(f"\nRuns are kept in {RUNS.relative_to(ROOT)}/; delete it to train again.")
    sweeps, runs = {}, {}
    for name, method in METHODS.items():
        sweeps[name] = {lr: trained(*method, lr, SEEDS[0])["loss"] for lr in RATES}
        best = min(RATES, key=sweeps[name].__getitem__)
        runs[name] = best, [trained(*method, best, seed) for seed in SEEDS]
    print_table(
        ("Loss on the first seed", *map(str, RATES)),
        [(name, *(f"{loss:.3f}" for loss in sweep.values())) for name, sweep in sweeps.items()],
    )
    adamw = statistics.mean(run["loss"] for run in runs["AdamW"][1])
    rows = []
    for name, (lr, seeds) in runs.items():
        losses = [run["loss"] for run in seeds]
        loss = f"{statistics.mean(losses):.3f} ± {statistics.stdev(losses):.3f}"
        perplexity = f"{math.exp(statistics.mean(losses) - adamw) - 1:+.1%}"
        times = (statistics.mean(run[clock] for run in seeds) for clock in ("cpu", "wall"))
        rows.append((name, lr, loss, perplexity, max(run["bytes"] for run in seeds), *times))
    print_table(("Method", "Rate", "Loss", "Perplexity", "State, bytes", "CPU, s", "Wall, s"), rows)
    shown = runs["lowspan, adaptive"][1][0]
    example.plot(shown["losses"], shown["ranks"], FIGURES / "training.png")
    print("\nDrew docs/figures/training.png")


def main() -> None:
    refreshes()
    warm_starts()
    small_steps()
    training()
