"""Products with a layer's bases, to and from the coordinates in which Adam runs."""

import math

import torch
from torch import Tensor

from lowspan.optim._layer import BASES, ProjectedLayer
from lowspan.optim._shards import local


class Subspace:
    """Matrices are sharded as the gradient is, and coordinates as the moments are."""

    def __init__(self, layer: ProjectedLayer, state: dict[str, Tensor]) -> None:
        self._layer = layer
        self._bases: dict[int, Tensor] = {}
        for side in layer.sides:
            part = local(state[BASES[side]])
            lines_up = side == layer.shards.dim
            self._bases[side] = part if lines_up else layer.shards.join(part, 0, layer.shape[side])

    def project(self, matrix: Tensor) -> Tensor:
        """Lᵀ·G·R, or as much of that as there are bases."""
        if 0 in self._bases:
            matrix = self._bases[0].T @ matrix
        if 1 in self._bases:
            matrix = matrix @ self._bases[1]
        return self._scatter(matrix)

    def add_lifted(self, target: Tensor, alpha: float, coordinates: Tensor) -> None:
        """target ← target + α·L·X·Rᵀ."""
        x = self._gather(coordinates)
        if 1 not in self._bases:
            target.addmm_(self._bases[0], x, alpha=alpha)
        else:
            x = self._bases[0] @ x if 0 in self._bases else x
            target.addmm_(x, self._bases[1].T, alpha=alpha)

    def add_with_residual(
        self, target: Tensor, alpha: float, step: Tensor, gradient: Tensor, projected: Tensor
    ) -> None:
        """Adds α·(lift(N) + φ∘S) for Adam's step N, where S = G − lift(P) is what P leaves out.

        φ = ‖N‖/‖P‖ is Adam's gain on each column of Lᵀ·G or row of G·R, as in Fira (Chen et al.).
        It is capped so that a discarded direction moves no further on average than a kept one.
        """
        layer = self._layer
        kept = math.prod(basis.shape[1] for basis in self._bases.values())
        discarded = math.prod(layer.shape[side] for side in layer.sides) - kept
        if discarded == 0:
            return self.add_lifted(target, alpha, step)
        inside = self._norms(projected).square_()
        outside = self._scatter(self._norms(gradient).square_()).sub_(inside)
        squares = torch.maximum(inside, outside.mul_(kept / discarded))
        gain = self._norms(step).div_(squares.sqrt_()).nan_to_num_(nan=0, posinf=0)
        # S is never formed: lift(N) + φ∘S = lift(N − φ∘P) + φ∘G.
        self.add_lifted(target, alpha, step.addcmul_(gain, projected, value=-1))
        target.addcmul_(gradient, self._gather(gain), value=alpha)
        return None

    def _norms(self, x: Tensor) -> Tensor:
        norms: Tensor = torch.linalg.vector_norm(x, dim=self._layer.sides, keepdim=True)
        return norms

    def _scatter(self, x: Tensor) -> Tensor:
        """Finishes a sum over the projected dimensions."""
        layer = self._layer
        if layer.shards.dim not in layer.sides:
            return x
        return layer.shards.cut(layer.shards.sum(x), layer.free)

    def _gather(self, x: Tensor) -> Tensor:
        layer = self._layer
        if layer.shards.dim not in layer.sides or layer.free is None:
            return x
        return layer.shards.join(x, layer.free, layer.shape[layer.free])
