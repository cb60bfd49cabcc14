"""The LoRA factors of one layer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lowspan._factorize import decompose
from lowspan._lora.change import difference
from lowspan._lora.layout import Kind
from lowspan._lora.plan import Layer
from lowspan._options import Options
from lowspan._results import SVD


@dataclass(frozen=True)
class Factors:
    """PEFT adds B·A to a layer's weight, or its transpose where the weight has the inputs first."""

    a: NDArray[Any]
    b: NDArray[Any]


def check_options(options: Options) -> None:
    """Fails before any layer is read, where the first would."""
    if decompose(np.eye(2, dtype=np.float32), **options)[0].rank == 0:
        raise ValueError("the target leaves rank 0; give an --rtol below 1, or a rank from 1")


def factor(layer: Layer, options: Options) -> tuple[Factors, SVD]:
    """Each factor takes √s, so that both have one scale for further training or for a cast."""
    own: Options = {**options, "overwrite": True}
    result = decompose(difference(layer.base, layer.tuned), **own)[0]
    root = np.sqrt(result.s)
    left, right = result.U * root, root[:, None] * result.Vh
    if layer.kind in (Kind.TRANSPOSED, Kind.EMBEDDING):
        return Factors(left.T, right.T), result
    # A convolution's A has its kernel, and its B is pointwise.
    inputs = layer.base.shape[1:]
    pointwise = left.shape + (1,) * (len(inputs) - 1)
    return Factors(right.reshape(result.rank, *inputs), left.reshape(pointwise)), result
