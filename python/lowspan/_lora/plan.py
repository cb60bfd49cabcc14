"""Decides for each tensor whether it is unchanged, goes into the adapter, or is left out."""

from dataclasses import dataclass, field

from lowspan._files.limits import shown
from lowspan._lora.change import are_equal, rounding_between
from lowspan._lora.checkpoint import FLOAT_TYPES, Tensor
from lowspan._lora.layout import Kind, Layout, module_of
from lowspan._lora.pairing import Pair, are_copies


@dataclass(frozen=True)
class Layer:
    module: str
    kind: Kind
    base: Tensor
    tuned: Tensor


@dataclass
class Plan:
    layout: Layout
    layers: list[Layer] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """The reason for each changed tensor that the adapter does not carry."""
    unchanged: int = 0

    def add(self, pair: Pair) -> None:
        if not (reason := _incomparable(pair)):
            base, tuned = pair.base[0], pair.tuned[0]
            if are_equal(base, tuned):
                self.unchanged += 1
                return
            name = self._carrier(pair.names)
            kind = _unusable(base, tuned) or self.layout.kinds[name]
            if isinstance(kind, Kind):
                self.layers.append(Layer(module_of(name), kind, base, tuned))
                reason = f"tied to {module_of(name)}, and changed only by merging the adapter"
                self.left_out |= {other: reason for other in pair.names if other != name}
                return
            reason = kind
        self.left_out |= {tensor.key: reason for tensor in pair.tuned or pair.base}

    def _carrier(self, names: list[str]) -> str:
        """The one of a weight's names that gets the adapter.

        Merging adds each adapter to the shared weight, so a second would double the change. The
        last user is the head, where a change moves the logits far more than in the embedding.
        """
        usable = [name for name in names if isinstance(self.layout.kinds[name], Kind)]
        return (usable or names)[-1]


def _incomparable(pair: Pair) -> str | None:
    if not pair.base or not pair.tuned:
        return f"only in the {'base' if pair.base else 'tuned'} model"
    base, tuned = pair.base[0], pair.tuned[0]
    if base.shape != tuned.shape:
        return f"resized from {shown(base.shape)} to {shown(tuned.shape)}"
    if not are_copies(pair.tuned):
        return "tied in the base model, but not in the tuned one"
    return None


def _unusable(base: Tensor, tuned: Tensor) -> str | None:
    """Why the difference of two tensors is not one that tuning has made to real weights."""
    for tensor in (base, tuned):
        if tensor.dtype not in FLOAT_TYPES:
            return f"of type {tensor.dtype}"
    dtype = rounding_between(base, tuned)
    return f"only rounded to {dtype}" if dtype else None
