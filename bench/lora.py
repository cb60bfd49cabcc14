"""`lowspan lora` on a tuned DistilGPT2, and beside torch on layers of Llama-7B's sizes."""

import io
import json
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import peft
import torch
import transformers
from huggingface_hub import snapshot_download
from safetensors.torch import load_file, save_file
from torch import Tensor

import lowspan
from harness import print_table, race, race_with_results
from lowspan._cli.main import main as lowspan_command
from lowspan._lora.adapter import WEIGHTS
from matrices import CACHE, SPECTRA, cached, spectrum
from peers import torch_lowrank
from tuning import Factors, contenders

STEPS, BATCH, CONTEXT = 30, 4, 64
TOLERANCES = (0.7, 0.5, 0.3, 0.1, 0.01)
LAYERS = [(4096, 4096, "1/√i", (0.5, 0.8)), (11008, 4096, "1/i", (0.99,))]
"""The shape of a layer, the spectrum of its change, and the shares of the variance to keep."""
LLAMA = {"model_type": "llama", "architectures": ["LlamaForCausalLM"]}
KEY = "model.layers.0.mlp.up_proj.weight"


def run_lora(base: Path, tuned: Path, output: Path, *target: object) -> Any:
    with redirect_stdout(io.StringIO()) as printed:
        status = lowspan_command(
            [*map(str, ("lora", base, tuned, "-o", output, *target)), "--json"]
        )
    if status:
        raise SystemExit(status)
    return json.loads(printed.getvalue())


def optimal_rank(s: Tensor, rtol: float) -> int:
    tails = s.double().square().flip(0).cumsum(0)
    return int((tails > rtol**2 * tails[-1]).sum())


def load(folder: Path) -> Any:
    return transformers.AutoModelForCausalLM.from_pretrained(folder)


def bible(base: Path) -> Tensor:
    """Batches of Genesis in random order, from Debian's bible-kjv."""
    text = subprocess.check_output(["bible", "-l80", "gen1:1-gen50:26"], text=True)
    tokenizer: Any = transformers.AutoTokenizer.from_pretrained(base)
    tokens = torch.tensor(tokenizer(text, verbose=False).input_ids)
    windows = tokens.unfold(0, CONTEXT, CONTEXT)
    order = torch.randperm(len(windows), generator=torch.Generator().manual_seed(0))
    return windows[order[: (STEPS + 1) * BATCH]].view(-1, BATCH, CONTEXT)


def fine_tuned(base: Path, batches: Tensor) -> Path:
    folder = CACHE / "distilgpt2-tuned"
    if not folder.exists():
        torch.manual_seed(0)
        model = load(base).train()
        optimizer = torch.optim.AdamW(model.parameters(), lr=1e-4, fused=True)
        for batch in batches:
            model(batch, labels=batch).loss.backward()
            optimizer.step()
            optimizer.zero_grad()
        model.save_pretrained(folder.with_suffix(".part"))
        folder.with_suffix(".part").rename(folder)
    return folder


@torch.no_grad()
def check_distilgpt2(base: Path, tuned: Path, held_out: Tensor, adapter: Path) -> int:
    """Prints how each adapter does in PEFT, and returns the number of layers that miss."""
    before, after = load(base), load(tuned)
    wanted = after(held_out).logits
    gap = (before(held_out).logits - wanted).norm()
    old, new = before.state_dict(), after.state_dict()

    @cache
    def values(key: str) -> Tensor:
        s: Tensor = torch.linalg.svdvals(new[key].double() - old[key].double())
        return s

    def distance(model: Any) -> float:
        return float((model(held_out).logits - wanted).norm() / gap)

    rows, missed = [], 0
    for rtol in TOLERANCES:
        report = run_lora(base, tuned, adapter, "--rtol", rtol)
        # PEFT remarks on the tied head, and on a mix of Conv1D and Linear layers.
        with warnings.catch_warnings(action="ignore"):
            model: Any = peft.PeftModel.from_pretrained(load(base), adapter)
            unmerged = distance(model)
            model = model.merge_and_unload()
        weights, misreports, excesses = model.state_dict(), [], []
        for layer in report["layers"]:
            key = f"{layer['name']}.weight"
            error = float((new[key].double() - weights[key].double()).norm())
            best = optimal_rank(values(key), rtol)
            misreports.append(abs(layer["error"] / error - 1))
            excesses.append(layer["rank"] - best)
            is_met = error <= rtol * values(key).norm() and layer["rank"] <= 1.02 * best + 1
            missed += not is_met or misreports[-1] > 0.01
        ranks = [layer["rank"] for layer in report["layers"]]
        sizes = [f"{min(ranks)} to {max(ranks)}", max(excesses), report["bytes"] / 1e6]
        distances = [unmerged, distance(model)]
        left_out = {x["name"] for x in report["left_out"]}
        vectors = {key: x for key, x in new.items() if key in left_out and x.ndim == 1}
        model.load_state_dict(vectors, strict=False)
        rows.append([rtol, *sizes, max(misreports), *distances, distance(model)])
    header = ["rtol", "Ranks", "Most above optimal", "MB", "Worst misreport"]
    print_table([*header, "Logits", "Merged", "With biases and norms copied"], rows)
    return missed


def distilgpt2(scratch: Path) -> int:
    files = ["config.json", "model.safetensors", "tokenizer*.json", "vocab.json", "merges.txt"]
    base = Path(snapshot_download("distilbert/distilgpt2", allow_patterns=files))
    batches = bible(base)
    return check_distilgpt2(base, fine_tuned(base, batches[1:]), batches[0], scratch / "adapter")


@cache
def orthonormal(m: int, n: int, seed: int) -> Tensor:
    q: Tensor = torch.linalg.qr(torch.randn(m, n, generator=torch.Generator().manual_seed(seed))).Q
    return q


def synthetic_change(m: int, n: int, decay: str) -> Tensor:
    """A tall matrix with the named singular values, in float32 since it will be rounded anyway."""

    def make() -> Any:
        values = torch.from_numpy(spectrum(decay, n)).float()
        return ((orthonormal(m, n, 1) * values) @ orthonormal(n, n, 2).T).numpy()

    return torch.from_numpy(cached(f"lora-{m}x{n}-{list(SPECTRA).index(decay)}", make))


def save_layer(scratch: Path, m: int, n: int, decay: str) -> None:
    """Two checkpoints of one layer in bfloat16. The change has a fifth of the weight's norm."""
    weight = 0.02 * torch.randn(m, n, generator=torch.Generator().manual_seed(0))
    change = synthetic_change(m, n, decay)
    change *= 0.2 * weight.norm() / change.norm()
    (scratch / "config.json").write_text(json.dumps(LLAMA))
    save_file({KEY: weight.bfloat16()}, scratch / "base")
    save_file({KEY: (weight.bfloat16() + change).bfloat16()}, scratch / "tuned")


def read_change(scratch: Path, out: Tensor) -> Tensor:
    return out.copy_(load_file(scratch / "tuned")[KEY]).sub_(load_file(scratch / "base")[KEY])


def with_files(scratch: Path, change: Tensor, factor: Callable[[], Factors]) -> None:
    """What the command does around a factorization, for a peer that works on `change`."""
    read_change(scratch, change)
    u, s, vh = map(torch.from_numpy, factor())
    save_file({"A": vh.contiguous(), "B": (u * s).contiguous()}, scratch / "peer")


def error_of(change: Tensor, u: Any, s: Any, vh: Any) -> float:
    left, right = torch.as_tensor(u * s).double(), torch.as_tensor(vh).double()
    return float(change.double().addmm_(left, right, alpha=-1).norm())


def time_layer(scratch: Path, m: int, n: int, decay: str, shares: tuple[float, ...]) -> Any:
    """The rows of the table. A row's last cell says whether the adapter is right."""
    save_layer(scratch, m, n, decay)
    change = read_change(scratch, torch.empty(m, n))
    full, exact = race_with_results({"svd": partial(torch.linalg.svd, change, full_matrices=False)})
    for share in shares:
        case = f"{m}×{n}, {decay}, variance {share}"
        paths = (scratch / name for name in ("base", "tuned", "adapter"))
        ours = partial(run_lora, *paths, "--variance", share)
        (layer,) = ours()["layers"]
        rank, best = layer["rank"], optimal_rank(exact["svd"].S, (1 - share) ** 0.5)
        a, b = (x for _, x in sorted(load_file(scratch / "adapter" / WEIGHTS).items()))
        error = error_of(change, b, 1, a)

        def is_equal(factors: Factors, error: float = error) -> bool:
            return error_of(change, *factors) <= 1.01 * error

        settings = {"torch": list(torch_lowrank(change.numpy(), rank))}
        peer = contenders(f"lora, {case}, rank {rank}", settings, is_equal)["torch"]
        alone = partial(lowspan.svd, change.numpy(), variance=share)
        times = race(
            dict(enumerate([ours, partial(with_files, scratch, change, peer.run), alone, peer.run]))
        )
        is_right = rank <= 1.02 * best + 1 and np.isclose(layer["error"], error, rtol=0.01)
        ratios = [full["svd"] / times[0], times[1] / times[0], times[3] / times[2]]
        yield [case, f"{rank} ({best})", times[0], *ratios, peer.label, is_right]


def llama_layers(scratch: Path, layers: Any = LAYERS) -> int:
    rows = [row for layer in layers for row in time_layer(scratch, *layer)]
    header = ["Case", "Rank (optimal)", "Seconds", "Full SVD", "svd_lowrank", "Without files"]
    print_table([*header, "Its setting", "Right"], rows)
    return sum(not row[-1] for row in rows)


def main() -> int:
    transformers.logging.disable_progress_bar()  # type: ignore[no-untyped-call]
    with tempfile.TemporaryDirectory() as scratch:
        return distilgpt2(Path(scratch)) + llama_layers(Path(scratch))
