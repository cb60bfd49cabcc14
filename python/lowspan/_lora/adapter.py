"""The two files of a PEFT adapter."""

import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lowspan._lora.factors import Factors
from lowspan._lora.layout import Kind, Layout, is_causal_lm, module_of
from lowspan._lora.plan import Layer

WEIGHTS = "adapter_model.safetensors"
CONFIG = "adapter_config.json"

_ENTRY_BYTES = 200
"""More than a tensor takes in the header beside its key: five sides, two offsets and the syntax."""


def _keys(layer: Layer) -> list[str]:
    ending = "lora_embedding_{}" if layer.kind is Kind.EMBEDDING else "lora_{}.weight"
    return [f"base_model.model.{layer.module}.{ending.format(factor)}" for factor in "AB"]


class WeightsWriter:
    """Writes a safetensors file a layer at a time, where the library would need all in memory.

    The header comes first in the file, but depends on the ranks. So room is left for it, and what
    it does not use is filled with spaces, as the format allows.
    """

    def __init__(self, stream: BinaryIO, layers: Sequence[Layer]) -> None:
        keys = [key for layer in layers for key in _keys(layer)]
        room = sum(len(json.dumps(key)) + _ENTRY_BYTES for key in ["__metadata__", *keys])
        self._stream, self._room, self._end = stream, room + -room % 8, 0
        self._header: dict[str, Any] = {"__metadata__": {"format": "pt"}}
        stream.seek(8 + self._room)

    def add(self, layer: Layer, factors: Factors) -> None:
        for key, values in zip(_keys(layer), (factors.a, factors.b), strict=True):
            start = self._end
            self._end += self._stream.write(np.ascontiguousarray(values, "<f4").data)
            offsets = [start, self._end]
            self._header[key] = {"dtype": "F32", "shape": values.shape, "data_offsets": offsets}

    def finish(self) -> None:
        self._stream.seek(0)
        self._stream.write(self._room.to_bytes(8, "little"))
        self._stream.write(json.dumps(self._header).encode().ljust(self._room))


def _modules(names: Iterable[str]) -> set[str]:
    """Every module above these tensors."""
    modules = set()
    for name in names:
        while name := module_of(name):
            modules.add(name)
    return modules


def _target_modules(targets: Collection[str], layout: Layout) -> list[str] | str:
    """PEFT takes each name in a list as a suffix too, and a string as an expression to match."""
    suffixes = tuple(f".{target}" for target in targets)
    if any(x.endswith(suffixes) for x in _modules(layout.kinds).difference(targets)):
        return "|".join(map(re.escape, targets))
    return list(targets)


def _patterns(ranks: Mapping[str, int]) -> dict[str, int]:
    """PEFT takes each key as an expression for a suffix.

    A name that matches only itself stays as it is, since other loaders look names up.
    """
    lines = "\n".join(ranks)

    def pattern(name: str) -> str:
        is_plain = re.fullmatch(r"[\w.]+", name) and len(re.findall(f"(?m){name}$", lines)) == 1
        return name if is_plain else f"^{re.escape(name)}"

    return {pattern(name): rank for name, rank in ranks.items()}


def write_config(path: Path, ranks: Mapping[Layer, int], layout: Layout, base: Path) -> None:
    """Alpha equals the rank everywhere, so B·A is added as it is, even if patterns are ignored."""
    by_module = {layer.module: rank for layer, rank in ranks.items()}
    patterns = _patterns(by_module)
    config: dict[str, Any] = {
        "peft_type": "LORA",
        # The other tasks would make PEFT look for a whole head in the adapter.
        "task_type": "CAUSAL_LM" if is_causal_lm(layout.model_class) else None,
        "base_model_name_or_path": str(base.absolute()),
        "inference_mode": True,
        "r": max(ranks.values()),
        "lora_alpha": max(ranks.values()),
        "lora_dropout": 0.0,
        "bias": "none",
        "fan_in_fan_out": any(layer.kind is Kind.TRANSPOSED for layer in ranks),
        "target_modules": _target_modules(by_module, layout),
        "rank_pattern": patterns,
        "alpha_pattern": patterns,
    }
    if layout.model_class:
        library = {"parent_library": "transformers"}
        config["auto_mapping"] = {"base_model_class": layout.model_class, **library}
    path.write_text(json.dumps(config, indent=2) + "\n")
