"""A model's layout from the names and shapes of its tensors, which needs no torch."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

from lowspan._lora.checkpoint import Checkpoint
from lowspan._lora.layout import (
    ATTENTION,
    EXPERTS,
    NOT_A_MATRIX,
    Kind,
    Layout,
    is_causal_lm,
    last_part,
    module_of,
)

_ON_MODEL = "gemma gemma2 gemma3_text granite llama mistral olmo2 opt phi phi3 qwen2 qwen3 smollm3"
_ON_TRANSFORMER = "bloom falcon gpt2 gpt_bigcode gpt_neo gptj"
PREFIXES = dict.fromkeys(_ON_MODEL.split(), "model.")
PREFIXES |= dict.fromkeys(_ON_TRANSFORMER.split(), "transformer.")
"""The language models whose names are known to tell all, with the prefix of all but their heads.

A test holds each against the model that Transformers builds.
"""

_HEAD = "lm_head.weight"
_TOKENS = ("wte", "embed_tokens", "word_embeddings")
_EMBEDDING = re.compile(r"(?!.*(_out|proj))(.*embed.*|(.*_)?emb|wte|wpe|shared|.*attention_bias)")
_CONV1D = ("c_attn", "q_attn", "c_proj", "c_fc")
_EXPERT = re.compile(r"(^|\.)experts\.")
_OLD_NAMES = {"LayerNorm.gamma": "LayerNorm.weight", "LayerNorm.beta": "LayerNorm.bias"}

Shapes = Mapping[str, tuple[int, ...]]


def is_familiar(model: Checkpoint) -> bool:
    return str(model.config.get("model_type")) in PREFIXES and is_causal_lm(model.model_class)


def _extra_prefix(longer: Collection[str], shorter: Collection[str]) -> str:
    """The first part that `longer` has before the keys of `shorter`, or nothing."""
    parts = (key.partition(".") for key in longer if key not in shorter)
    counts = Counter(first + dot for first, dot, rest in parts if rest in shorter)
    counts[""] = sum(key in shorter for key in longer)
    return counts.most_common(1)[0][0]


def _names(base: Checkpoint, tuned: Checkpoint, model: Checkpoint) -> dict[str, str]:
    """Where only one checkpoint has the prefix, the model is taken to have a head, and so it."""
    keys = [*base.tensors, *tuned.tensors]
    if is_familiar(model):
        prefix = PREFIXES[model.config["model_type"]]
        return {key: key if key.startswith((prefix, "lm_head.")) else prefix + key for key in keys}
    names = {key: key for key in keys}
    for longer, shorter in ((base.tensors, tuned.tensors), (tuned.tensors, base.tensors)):
        prefix = _extra_prefix(longer, shorter)
        names |= {key: prefix + key for key in shorter if key not in longer}
    for old, new in _OLD_NAMES.items():
        names = {key: name.replace(old, new) for key, name in names.items()}
    return names


def _is_transposed(module: str, shapes: Shapes, has_conv1d: bool) -> bool:
    """A bias has the length of the outputs, but a square layer has only its name to go by."""
    rows, cols = shapes[f"{module}.weight"]
    if rows != cols and (bias := shapes.get(f"{module}.bias")):
        return bias == (cols,)
    return has_conv1d and last_part(module) in _CONV1D


def _kinds(shapes: Shapes) -> dict[str, Kind | str]:
    # GPT-2's c_attn has three outputs for each input. Other models give its name to a Linear.
    attention = (shape for name, shape in shapes.items() if name.endswith("c_attn.weight"))
    has_conv1d = any(len(shape) == 2 and shape[0] < shape[1] for shape in attention)
    has_experts = any(_EXPERT.search(name) for name in shapes)

    def kind(name: str) -> Kind | str:
        module, shape = module_of(name), shapes[name]
        layer = last_part(module)
        # Transformers fuses experts as it loads them, and their router is then no Linear.
        if _EXPERT.search(name) or (has_experts and layer in ("gate", "router")):
            return EXPERTS
        if last_part(name) != "weight" or not module or len(shape) < 2:
            return NOT_A_MATRIX
        if len(shape) > 2:
            return "a convolution or a stack, which its name and shape do not tell apart"
        if layer == "out_proj" and name.replace("out_proj.weight", "in_proj_weight") in shapes:
            return ATTENTION
        if layer == "embed_positions":
            return "an embedding that computes its own indices"
        if _EMBEDDING.fullmatch(layer) and f"{module}.bias" not in shapes:
            return Kind.EMBEDDING
        return Kind.TRANSPOSED if _is_transposed(module, shapes, has_conv1d) else Kind.LINEAR

    return {name: kind(name) for name in shapes}


def _ties(base: Checkpoint, model: Checkpoint, shapes: Shapes) -> list[list[str]]:
    """Some checkpoints store a tied head and some do not. The plan compares one that is stored."""
    tokens = [name for name in shapes if name.endswith(tuple(f"{x}.weight" for x in _TOKENS))]
    has_head = _HEAD in shapes or is_causal_lm(model.model_class)
    is_tied = has_head and base.config.get("tie_word_embeddings", True)
    return [[*tokens, _HEAD]] if tokens and is_tied else []


def layout_from_names(base: Checkpoint, tuned: Checkpoint, model: Checkpoint) -> Layout:
    """`model` is the one of the two whose configuration describes the adapted model."""
    names = _names(base, tuned, model)
    shapes = {names[key]: x.shape for side in (tuned, base) for key, x in side.tensors.items()}
    kinds: dict[str, Kind | str] = {_HEAD: Kind.LINEAR, **_kinds(shapes)}
    model_class = model.model_class if is_familiar(model) else ""
    return Layout(names, kinds, _ties(base, model, shapes), model_class)
