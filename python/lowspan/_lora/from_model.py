"""A model's layout from Transformers, which builds it without weights.

Transformers renames the tensors of many models as it loads them, and fuses some. PEFT knows only
the result.
"""

from collections import defaultdict
from typing import Any

import torch
import transformers
from torch import nn
from transformers.conversion_mapping import get_model_conversion_mapping
from transformers.core_model_loading import WeightConverter, WeightRenaming, rename_source_key
from transformers.pytorch_utils import Conv1D

from lowspan._lora.checkpoint import Checkpoint
from lowspan._lora.layout import (
    ATTENTION,
    EXPERTS,
    NOT_A_MATRIX,
    Kind,
    Layout,
    last_part,
    module_of,
)

_MAMBAS = ("falcon_h1", "falcon_mamba", "mamba", "mamba2", "nemotron_h")


def _config(checkpoint: Checkpoint) -> Any:
    return transformers.AutoConfig.from_pretrained(checkpoint.folder, trust_remote_code=False)


def _skeleton(base: Checkpoint, model: Checkpoint) -> Any:
    config = _config(model)
    if base.config and hasattr(original := _config(base), "tie_word_embeddings"):
        config.tie_word_embeddings = original.tie_word_embeddings
    with torch.device("meta"):
        return getattr(transformers, model.model_class)(config)


def _names(skeleton: Any, keys: list[str]) -> tuple[dict[str, str], set[str]]:
    """The name for each key, and the names of the tensors that loading fuses, splits or permutes.

    Those, and the tensors that the model has no place for, are named without the prefix, so that
    the two checkpoints still agree on them.
    """
    state, prefix = skeleton.state_dict(), skeleton.base_model_prefix
    transforms = get_model_conversion_mapping(skeleton)
    renamings = [x for x in transforms if isinstance(x, WeightRenaming)]
    converters = [x for x in transforms if isinstance(x, WeightConverter)]
    names, converted = {}, set()
    for key in keys:
        name, converter = rename_source_key(key, renamings, converters, prefix, state)
        if name not in state and key in state:
            name, converter = key, None
        if converter is not None or name not in state:
            name = rename_source_key(key, renamings, [])[0].removeprefix(f"{prefix}.")
        if converter is not None:
            converted.add(name)
        names[key] = name
    return names, converted


def _kind_of_layer(layer: nn.Module) -> Kind | None:
    """PEFT calls a layer and adds to its output, so one that works in its own way will not do."""
    forward, name = type(layer).forward, type(layer).__name__
    if isinstance(layer, nn.Linear) and (forward is nn.Linear.forward or name.endswith("Linear")):
        return Kind.LINEAR
    if isinstance(layer, Conv1D):
        return Kind.TRANSPOSED
    if isinstance(layer, nn.Embedding):
        is_lookup = forward is nn.Embedding.forward or hasattr(layer, "embed_scale")
        return Kind.EMBEDDING if is_lookup else None
    if type(layer) in (nn.Conv1d, nn.Conv2d, nn.Conv3d) and layer.groups == 1:
        return Kind.CONVOLUTION
    return None


def _kinds(skeleton: Any) -> dict[str, Kind | str]:
    modules = dict(skeleton.named_modules())

    def kind(name: str, tensor: torch.Tensor) -> Kind | str:
        module = module_of(name)
        if tensor.ndim < 2 or last_part(name) != "weight":
            return EXPERTS if last_part(module) == "experts" else NOT_A_MATRIX
        if module not in modules:
            return "in a layer that is used under another name too"
        if isinstance(modules[module_of(module)], nn.MultiheadAttention):
            return ATTENTION
        if skeleton.config.model_type in _MAMBAS and last_part(module) in ("out_proj", "conv1d"):
            return "refused by PEFT in a Mamba model"
        layer = modules[module]
        grouped = "grouped " if getattr(layer, "groups", 1) != 1 else ""
        return _kind_of_layer(layer) or f"in a {grouped}{type(layer).__name__}, which takes no LoRA"

    return {name: kind(name, tensor) for name, tensor in skeleton.state_dict().items()}


def _ties(skeleton: Any) -> list[list[str]]:
    users = defaultdict(list)
    for name, parameter in skeleton.named_parameters(remove_duplicate=False):
        users[id(parameter)].append(name)
    return [names for names in users.values() if len(names) > 1]


def layout_from_model(base: Checkpoint, tuned: Checkpoint, model: Checkpoint) -> Layout:
    """`model` is the one of the two whose configuration describes the adapted model."""
    skeleton = _skeleton(base, model)
    names, converted = _names(skeleton, [*base.tensors, *tuned.tensors])
    kinds = _kinds(skeleton)
    if kinds.keys().isdisjoint(names.values()):
        raise ValueError(f"config.json describes a {model.model_class}, which has other tensors")
    for name in converted:
        kinds[name] = EXPERTS if "experts" in name else "rearranged as Transformers loads it"
    for name in names.values():
        kinds.setdefault(name, f"no part of a {model.model_class}")
    return Layout(names, kinds, _ties(skeleton), model.model_class)
