"""GaLoreAdamW beside galore-torch, APOLLO, Fira and AdamW: a refresh, a step, and training."""

import importlib
import itertools
import json
import math
import random
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import cache, partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

import lowspan
from harness import FIGURES, median_of_turns, print_table, race
from lowspan._factorize import decompose
from lowspan.optim import GaLoreAdamW, param_groups
from matrices import cached, synthetic

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT / "examples"))
example: Any = importlib.import_module("train_llama")

SHAPE, HALF_SHAPE, RANK = (2048, 5461), (1024, 4096), 128
RUNS = ROOT / "build" / "training"
STEPS, SEEDS = 300, (0, 1, 2)
RATES = (0.01, 0.02, 0.04)
TUNING = {"new model, 1e-4": (False, 1e-4), "trained model, 1e-5": (True, 1e-5)}
GAP = 50
FIXED = {"rank": 32, "update_proj_gap": GAP, "scale": 0.25, "proj_type": "std"}
ADAPTIVE = {"rtol": 0.1, "update_proj_gap": GAP, "scale": 0.25}
RUN_KEYS = {"dtype", "fine_tune"}
"""The keys below that concern the model, not the optimizer."""
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "AdamW": ("torch", {"scale": 0.25}),
    "AdamW, clipped, β₂ = 0.95": ("torch", {"scale": 0.25, "beta2": 0.95, "clip": 1.0}),
    "galore-torch": ("galore", FIXED),
    "APOLLO": ("apollo", FIXED),
    "Fira": ("fira", FIXED),
    "lowspan, fixed rank": ("lowspan", FIXED),
    "lowspan, adaptive": ("lowspan", ADAPTIVE),
    "fixed rank, no transport": ("lowspan", FIXED | {"transport": False}),
    "fixed rank, no residual": ("lowspan", FIXED | {"residual": False}),
    "fixed rank, bfloat16 state": ("lowspan", FIXED | {"state_dtype": torch.bfloat16}),
}
ALSO_TRIED = {"APOLLO": {"scale": 1.0}, "Fira": {"scale": 1.0}}
"""These two read `scale` in their own ways, so they also get the value that their authors set."""
PRECISIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "lowspan, float32": ("lowspan", FIXED),
    "lowspan, bfloat16": (
        "lowspan",
        FIXED | {"dtype": torch.bfloat16, "state_dtype": torch.bfloat16},
    ),
    "galore-torch, float32": ("galore", FIXED),
    "galore-torch, bfloat16": ("galore", FIXED | {"dtype": torch.bfloat16}),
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
    groups = param_groups(model, example.PROJECTED, **{x: keys[x] for x in keys.keys() - RUN_KEYS})
    if kind in ("apollo", "fira"):
        groups[0] |= {"proj": "random", "scale_type": "channel", "alpha": keys["scale"]}
        module, name = ("fira", "FiraAdamW") if kind == "fira" else ("apollo_torch", "APOLLOAdamW")
        make = getattr(importlib.import_module(module), name)
        peer: torch.optim.Optimizer = make(groups, lr, no_deprecation_warning=True)
        return peer
    if kind == "galore":
        return galore(groups, lr=lr)
    projected, plain = (sum(p.nbytes for _, p in group["params"]) for group in groups)
    budget = projected + 2 * plain if "rtol" in keys else None
    return GaLoreAdamW(groups, lr, max_state_bytes=budget, state_dtype=keys.get("state_dtype"))


@cache
def pretrained() -> Any:
    model = example.llama(SEEDS[0])
    optimizer = optimizer_for(model, *METHODS["AdamW, clipped, β₂ = 0.95"], lr=0.01)
    for _ in example.train(model, optimizer, text()[0], STEPS, SEEDS[0]):
        pass
    return model.bfloat16().state_dict()


def in_capitals(windows: Tensor) -> Tensor:
    return torch.where((windows >= ord("a")) & (windows <= ord("z")), windows - 32, windows)


class WideProducts(torch.overrides.TorchFunctionMode):
    """Multiplies bfloat16 matrices in float32 and rounds the result, as hardware for them does.

    On a processor without it, torch's own loops make a run ten times as long.
    """

    PRODUCTS = (torch.matmul, functional.linear, functional.scaled_dot_product_attention)

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func not in self.PRODUCTS or args[0].dtype != torch.bfloat16:
            return func(*args, **kwargs or {})
        wide = (x.float() if isinstance(x, Tensor) else x for x in args)
        return func(*wide, **kwargs or {}).bfloat16()


def train(kind: str, keys: dict[str, Any], lr: float, seed: int) -> dict[str, Any]:
    training, validation = text()
    model = example.llama(seed).to(keys.get("dtype", torch.float32))
    if keys.get("fine_tune"):
        training, validation = in_capitals(training), in_capitals(validation)
        model.load_state_dict(pretrained())
    optimizer = optimizer_for(model, kind, keys, lr)
    projected = optimizer.param_groups[0]["params"]
    before = example.validation_loss(model, validation)
    losses, ranks, peak = [], [], 0
    for loss in example.train(model, optimizer, training, STEPS, seed):
        losses.append(loss)
        ranks.append(optimizer.ranks() if isinstance(optimizer, GaLoreAdamW) else {})
        peak = max(peak, sum(tensor_bytes(optimizer.state[p]) for p in projected))
    loss = example.validation_loss(model, validation)
    return {"before": before, "loss": loss, "bytes": peak, "losses": losses, "ranks": ranks}


def trained(kind: str, keys: dict[str, Any], lr: float, seed: int) -> dict[str, Any]:
    """A run on one thread, unless an earlier one has been kept."""
    from threadpoolctl import threadpool_limits

    settings = sorted((keys | {"lr": lr, "seed": seed, "steps": STEPS}).items())
    path = RUNS / f"{kind},{','.join(f'{key}={value}' for key, value in settings)}.json"
    if not path.exists():
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        with threadpool_limits(1), WideProducts() if "dtype" in keys else nullcontext():
            run = train(kind, keys, lr, seed)
        torch.set_num_threads(threads)
        RUNS.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(run))
        path.with_suffix(".part").replace(path)
    result: dict[str, Any] = json.loads(path.read_text())
    return result


def scratch_bytes(call: Callable[[], object]) -> int:
    """The most that torch holds during a call, beyond what it held before."""
    with torch.profiler.profile(profile_memory=True) as profile:
        call()
    events = profile.profiler.kineto_results.events()
    changes = sorted((x.start_ns(), x.nbytes()) for x in events if x.name() == "[memory]")
    return int(max(itertools.accumulate(change for _, change in changes)))


def half_precision_memory() -> None:
    gradient = torch.from_numpy(synthetic(*HALF_SHAPE, "1/√i")).bfloat16()
    optimizers = {
        "galore-torch": stepping(galore, gradient, gap=10**9),
        "lowspan": stepping(GaLoreAdamW, gradient, gap=10**9),
        "bfloat16 state": stepping(GaLoreAdamW, gradient, gap=10**9, state_dtype=torch.bfloat16),
    }
    sizes = {name: (tensor_bytes(x.state), scratch_bytes(x.step)) for name, x in optimizers.items()}
    rows = [(name, state / 2**20, scratch / 2**20) for name, (state, scratch) in sizes.items()]
    print_table(("bfloat16 step", "State, MiB", "Scratch, MiB"), rows)


def small_steps() -> None:
    """The small model's whole steps, forward and backward included, from one refresh to the next.

    The methods alternate at every step, since they differ by less than the machine drifts.
    """
    order = random.Random(0)

    def run(method: str) -> Iterator[float]:
        model = example.llama(0)
        optimizer = optimizer_for(model, *METHODS[method], lr=0.02)
        steps: Iterator[float] = example.train(model, optimizer, text()[0], STEPS, seed=0)
        next(steps)
        return steps

    def take_turn(methods: list[str]) -> dict[str, float]:
        times = dict.fromkeys(methods, 0.0)
        for _ in range(GAP):
            for method in order.sample(methods, len(methods)):
                start = time.perf_counter()
                next(runs[method])
                times[method] += time.perf_counter() - start
        return times

    runs = {method: run(method) for method in METHODS if not method.startswith("AdamW")}
    times = median_of_turns(runs, take_turn)
    rows = [(method, f"{taken / times['galore-torch']:.3f}") for method, taken in times.items()]
    print_table(("Steps of the small model", "Time over galore-torch's"), rows)


def sweep(kind: str, keys: dict[str, Any]) -> dict[float, float]:
    """The first seed's loss at each of RATES, and beyond them while the best is at an end."""
    losses = {lr: trained(kind, keys, lr, SEEDS[0])["loss"] for lr in RATES}
    while (best := min(losses, key=losses.__getitem__)) in (min(losses), max(losses)):
        lr = best / 2 if best == min(losses) else best * 2
        losses[lr] = trained(kind, keys, lr, SEEDS[0])["loss"]
    return losses


def tuned(name: str) -> tuple[float, float, list[dict[str, Any]]]:
    """A method's best scale and rate on the first seed, and its runs with them on all seeds."""
    kind, keys = METHODS[name]
    options = [keys, keys | ALSO_TRIED[name]] if name in ALSO_TRIED else [keys]
    tried = [(loss, lr, x) for x in options for lr, loss in sorted(sweep(kind, x).items())]
    print(f"{name}:", ", ".join(f"{y:.3f} at {lr}, scale {x['scale']}" for y, lr, x in tried))
    _, lr, keys = min(tried, key=lambda x: x[0])
    return keys["scale"], lr, [trained(kind, keys, lr, seed) for seed in SEEDS]


def training() -> None:
    print(f"\nRuns are kept in {RUNS.relative_to(ROOT)}/; delete it to train again.")
    runs = {name: tuned(name) for name in METHODS}
    adamw = statistics.mean(run["loss"] for run in runs["AdamW"][2])
    rows = []
    for name, (scale, lr, seeds) in runs.items():
        losses = [run["loss"] for run in seeds]
        loss = f"{statistics.mean(losses):.3f} ± {statistics.stdev(losses):.3f}"
        perplexity = f"{math.exp(statistics.mean(losses) - adamw) - 1:+.1%}"
        rows.append((name, scale, lr, loss, perplexity, max(run["bytes"] for run in seeds)))
    print_table(("Method", "Scale", "Rate", "Loss", "Perplexity", "State, bytes"), rows)
    shown = runs["lowspan, adaptive"][2][0]
    example.plot(shown["losses"], shown["ranks"], FIGURES / "training.png")
    print("\nDrew docs/figures/training.png")


def half_precision_training() -> None:
    """From the start on the text, and then a trained model on the text in capitals."""
    rows = []
    for name, (kind, keys) in PRECISIONS.items():
        runs = [trained(kind, keys | {"fine_tune": x}, lr, SEEDS[1]) for x, lr in TUNING.values()]
        rows.append((name, *(f"{run['before']:.3f} → {run['loss']:.3f}" for run in runs)))
    print_table(("Loss", *TUNING), rows)


def main() -> None:
    refreshes()
    warm_starts()
    half_precision_memory()
    small_steps()
    training()
    half_precision_training()
