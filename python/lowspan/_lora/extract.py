"""From two checkpoints to an adapter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from lowspan._files.atomic import filling
from lowspan._lora.adapter import CONFIG, WEIGHTS, WeightsWriter, write_config
from lowspan._lora.checkpoint import Checkpoint, open_checkpoint
from lowspan._lora.factors import check_options, factor
from lowspan._lora.pairing import find_layout, pair_up
from lowspan._lora.plan import Layer, Plan
from lowspan._options import Options
from lowspan._results import SCALAR_FIELDS

Item = TypeVar("Item")


@dataclass(frozen=True)
class Extraction:
    plan: Plan
    reports: dict[Layer, dict[str, Any]]
    """The scalar fields of each layer's SVD."""
    size: int
    """The bytes of the adapter's weights."""


def _with_bar(items: Sequence[Item], task: str, unit: str, shown: bool) -> "tqdm[Item]":
    return tqdm(items, task, unit=unit, leave=False, disable=not shown)


def _plan(base: Checkpoint, tuned: Checkpoint, note: Callable[[str], None], progress: bool) -> Plan:
    plan = Plan(find_layout(base, tuned, note))
    with _with_bar(pair_up(base, tuned, plan.layout), "comparing", "tensor", progress) as pairs:
        for pair in pairs:
            plan.add(pair)
    if not plan.layers and not plan.left_out:
        raise ValueError(f"{base.path} and {tuned.path} have the same weights")
    if not plan.layers:
        changes = "".join(f"\n  {key}: {reason}" for key, reason in plan.left_out.items())
        raise ValueError(f"no layer that takes an adapter has changed, but only these:{changes}")
    return plan


def _write_layer(writer: WeightsWriter, layer: Layer, options: Options) -> dict[str, Any]:
    """Nothing of the layer's size outlives this call."""
    factors, result = factor(layer, options)
    if result.rank == 0:
        raise ValueError(f"{layer.module} has changed too little for this target to keep any of it")
    writer.add(layer, factors)
    return {name: getattr(result, name) for name in SCALAR_FIELDS}


def extract(
    base_path: Path,
    tuned_path: Path,
    output: Path,
    options: Options,
    note: Callable[[str], None],
    progress: bool = False,
) -> Extraction:
    """Writes the adapter that takes the base model towards the tuned one, or writes nothing."""
    check_options(options)
    base, tuned = open_checkpoint(base_path), open_checkpoint(tuned_path)
    # Transformers would apply the adapter whenever the model in that folder is loaded.
    if (output / "config.json").exists() or output.resolve() in (
        base_path.resolve(),
        tuned_path.resolve(),
    ):
        raise ValueError(f"{output} holds a model; give the adapter a folder of its own")
    with filling(output) as folder:
        plan = _plan(base, tuned, note, progress)
        with (
            (folder / WEIGHTS).open("wb") as stream,
            _with_bar(plan.layers, "factoring", "layer", progress) as layers,
        ):
            writer = WeightsWriter(stream, plan.layers)
            reports = {layer: _write_layer(writer, layer, options) for layer in layers}
            writer.finish()
        ranks = {layer: report["rank"] for layer, report in reports.items()}
        write_config(folder / CONFIG, ranks, plan.layout, base.folder)
        return Extraction(plan, reports, (folder / WEIGHTS).stat().st_size)
