"""What PEFT must be told of a model, and a checkpoint does not say."""

from dataclasses import dataclass
from enum import Enum


class Kind(Enum):
    """The layers that take a LoRA adapter, each with the axes of its weight."""

    LINEAR = "outputs, inputs"
    TRANSPOSED = "inputs, outputs"  # Conv1D of GPT-2, which is no convolution
    EMBEDDING = "tokens, outputs"
    CONVOLUTION = "outputs, inputs, kernel"


@dataclass(frozen=True)
class Layout:
    names: dict[str, str]
    """For each key of either checkpoint, the tensor's name in the loaded model."""
    kinds: dict[str, Kind | str]
    """For each of those names, the kind of its layer, or the reason why it takes no adapter."""
    ties: list[list[str]]
    """Groups of names that share one weight in the base model, in the order of their use."""
    model_class: str
    """The class of Transformers that has these names, or nothing if that is unknown."""


NOT_A_MATRIX = "not a weight matrix"
EXPERTS = "part of a mixture of experts"
ATTENTION = "read directly by torch's MultiheadAttention"


def module_of(name: str) -> str:
    return name.rpartition(".")[0]


def last_part(name: str) -> str:
    return name.rpartition(".")[2]


def is_causal_lm(model_class: str) -> bool:
    return model_class.endswith(("ForCausalLM", "LMHeadModel"))
