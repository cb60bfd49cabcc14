"""Pairs the tensors of two checkpoints, and refuses checkpoints that are not of one model."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from lowspan._files.limits import shown
from lowspan._lora.change import are_equal
from lowspan._lora.checkpoint import FLOAT_TYPES, Checkpoint, Tensor
from lowspan._lora.from_names import is_familiar, layout_from_names
from lowspan._lora.layout import Kind, Layout, last_part

_HEAD = re.compile(r"(^|\.)(\w*head|cls|\w*classifier|score|pooler|qa_outputs|vocab_\w+)\.")
_NUMBERED = re.compile(r"(.*?)\.?\b\d+\.")


@dataclass(frozen=True)
class Pair:
    """One weight of the base model, as each checkpoint stores it: not at all, once or often."""

    names: list[str]
    base: list[Tensor]
    tuned: list[Tensor]


def find_layout(base: Checkpoint, tuned: Checkpoint, note: Callable[[str], None]) -> Layout:
    """Transformers knows every model but takes seconds to load, so familiar ones go by name."""
    model = tuned if tuned.model_class else base
    if is_familiar(model):
        return layout_from_names(base, tuned, model)
    cause = "no config.json names the model's class"
    if model.model_class:
        try:
            with warnings.catch_warnings(action="ignore"):
                from lowspan._lora.from_model import layout_from_model

                return layout_from_model(base, tuned, model)
        except Exception as error:  # A model's constructor may raise anything.
            first_line = str(error).strip().partition("\n")[0]
            cause = f"Transformers 5 cannot build a {model.model_class} here ({first_line})"
    note(f"the kinds of the layers are guessed from their names, since {cause}")
    return layout_from_names(base, tuned, model)


def _is_quantized(checkpoint: Checkpoint) -> bool:
    return bool(checkpoint.config.get("quantization_config")) or any(
        last_part(key) in ("weight", "qweight", "weight_packed") and x.dtype not in FLOAT_TYPES
        for key, x in checkpoint.tensors.items()
    )


def _by_name(checkpoint: Checkpoint, layout: Layout) -> dict[str, Tensor]:
    tensors: dict[str, Tensor] = {}
    for key, tensor in checkpoint.tensors.items():
        if (first := tensors.setdefault(layout.names[key], tensor)) is not tensor:
            raise ValueError(
                f"{checkpoint.path} has one tensor twice, as {first.key} and {tensor.key}"
            )
    return tensors


def are_copies(tensors: list[Tensor]) -> bool:
    return all(x.shape == tensors[0].shape and are_equal(tensors[0], x) for x in tensors[1:])


def _in_model_order(name: str) -> list[tuple[int, str]]:
    """Layer 2 goes before layer 10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in name.split(".")]


def _pairs(before: dict[str, Tensor], after: dict[str, Tensor], layout: Layout) -> list[Pair]:
    def pair(names: list[str]) -> Pair:
        return Pair(names, *([side[x] for x in names if x in side] for side in (before, after)))

    # Transformers does not tie weights that the checkpoint gives different values.
    tied = [x for x in map(pair, layout.ties) if x.base and are_copies(x.base)]
    others = (before.keys() | after.keys()) - {name for x in tied for name in x.names}
    pairs = [*tied, *(pair([name]) for name in others)]
    return sorted(pairs, key=lambda x: _in_model_order(x.names[0]))


def _stack(name: str) -> str | None:
    """The list of numbered layers that holds a tensor."""
    found = _NUMBERED.match(name)
    return found[1] if found else None


def _mismatches(
    pairs: list[Pair], layout: Layout, base: Checkpoint, tuned: Checkpoint
) -> Iterator[str]:
    """Tuning may change a model's heads and its vocabulary, and versions differ in buffers."""
    stacks = {_stack(x.names[0]) for x in pairs if x.base and x.tuned} - {None}
    is_new_task = len({base.model_class, tuned.model_class} - {""}) == 2
    for pair in pairs:
        name = pair.names[0]
        is_outer = _stack(name) not in stacks
        is_head = is_outer and any(_HEAD.search(x) for x in pair.names)
        if not pair.base or not pair.tuned:
            is_optional = (is_head and len(pair.names) == 1) or (is_outer and is_new_task)
            if last_part(name) == "weight" and not is_optional:
                side = base if pair.base else tuned
                yield f"{(pair.base or pair.tuned)[0].key} is only in {side.path}"
        elif (old := pair.base[0].shape) != (new := pair.tuned[0].shape):
            may_grow = is_head or (is_outer and layout.kinds[name] is Kind.EMBEDDING)
            if not (may_grow and old[1:] == new[1:]):
                sizes = f"{shown(old)} in {base.path} and {shown(new)} in {tuned.path}"
                yield f"{pair.tuned[0].key} is {sizes}"


def pair_up(base: Checkpoint, tuned: Checkpoint, layout: Layout) -> list[Pair]:
    if _is_quantized(base) != _is_quantized(tuned):
        quantized, other = (base, tuned) if _is_quantized(base) else (tuned, base)
        raise ValueError(
            f"the checkpoints do not match: {quantized.path} is quantized and {other.path} is "
            "not; save both with weights of 16 bits or more"
        )
    before, after = _by_name(base, layout), _by_name(tuned, layout)
    shared = len(before.keys() & after.keys())
    if not shared or 2 * shared < min(len(before), len(after)):
        raise ValueError(
            f"the checkpoints do not match: {base.path} has {len(before)} tensors and "
            f"{tuned.path} has {len(after)}, but {shared} names are in both"
        )
    pairs = _pairs(before, after, layout)
    if faults := list(_mismatches(pairs, layout, base, tuned)):
        more = f", and {len(faults) - 1} more tensors differ" if faults[1:] else ""
        raise ValueError(f"the checkpoints do not match: {faults[0]}{more}")
    return pairs
