"""Products with a layer's bases, to and from the coordinates in which Adam runs."""

import math

import torch
from torch import Tensor

from lowspan.optim._layer import BASES, ProjectedLayer, State
from lowspan.optim._shards import COLS, ROWS, local
from lowspan.optim._tiles import WHOLE, Tile, part, tiles


def _add_product(target: Tensor, a: Tensor, b: Tensor, alpha: float = 1.0) -> None:
    (target.addmm_ if target.ndim == 2 else target.baddbmm_)(a, b, alpha=alpha)


class Subspace:
    """That of one matrix, or those of a stack.

    Matrices are sharded as the gradient is, and coordinates as the moments are.
    """

    def __init__(self, layer: ProjectedLayer, state: State) -> None:
        self._layer = layer
        bases = {}
        for side in layer.sides:
            basis = local(state[BASES[side]])
            if side != layer.shards.dim:
                basis = layer.shards.join(basis, ROWS, layer.shape[side])
            bases[side] = layer.widened(basis)
        self._left, self._right = bases.get(ROWS), bases.get(COLS)
        self._rank = basis.shape[COLS]
        self._depth = basis.ndim - 1

    def tiles(self, matrix: Tensor) -> list[Tile]:
        """Tiles of whole rows."""
        return tiles(matrix.shape, self._depth)

    def rows(self, matrix: Tensor, tile: Tile) -> Tensor:
        """A tile of the gradient, as matrices in the type of the arithmetic."""
        return self._layer.widened(self._layer.matrix(part(matrix, tile)))

    def discarded_share(self) -> float:
        """The number of directions that are left out, for each one that is kept."""
        sides = self._layer.sides
        return math.prod(self._layer.shape[side] / self._rank for side in sides) - 1

    def project(self, gradient: Tensor, with_norms: bool) -> tuple[Tensor, Tensor | None]:
        """Lᵀ·G·R, or as much of that as there are bases, and this process's `norms` of G."""
        is_ready = gradient.ndim == self._depth + 1 or gradient.is_contiguous()
        cuts = [WHOLE] if is_ready and gradient.dtype == self._layer.dtype else self.tiles(gradient)
        if cuts == [WHOLE]:
            rows = self.rows(gradient, WHOLE)
            projected, norms = (
                self._projected(rows, WHOLE),
                self.norms(rows) if with_norms else None,
            )
        else:
            projected, norms = self._project_tiles(gradient, cuts, with_norms)
        return self.scatter(projected), norms

    def _projected(self, rows: Tensor, tile: Tile) -> Tensor:
        if self._left is not None:
            rows = part(self._left, tile).mT @ rows
        return rows if self._right is None else rows @ part(self._right, tile[:-1])

    def _project_tiles(
        self, gradient: Tensor, cuts: list[Tile], with_norms: bool
    ) -> tuple[Tensor, Tensor | None]:
        def zeros(size: int) -> Tensor:
            shape = [*gradient.shape[: self._depth], math.prod(gradient.shape[self._depth :])]
            for side in self._layer.sides:
                shape[side] = size
            return gradient.new_zeros(shape, dtype=self._layer.dtype)

        projected, squares = zeros(self._rank), zeros(1)
        for tile in cuts:
            rows = self.rows(gradient, tile)
            if self._left is not None and self._right is None:
                _add_product(self.coordinates_of(projected, tile), self._left[tile].mT, rows)
            else:
                self.coordinates_of(projected, tile).add_(self._projected(rows, tile))
            if with_norms:
                norms = self.norms(rows)
                self.coordinates_of(squares, tile).addcmul_(norms, norms)
        return projected, squares.sqrt_() if with_norms else None

    def coordinates_of(self, x: Tensor, tile: Tile) -> Tensor:
        """The coordinates, or the norms, that concern a tile. A left basis mixes all rows."""
        return part(x, tile if self._left is None else tile[:-1])

    def add_lifted(self, rows: Tensor, tile: Tile, alpha: float, coordinates: Tensor) -> None:
        """Adds a tile of α·L·X·Rᵀ to `rows`, where X has been gathered."""
        x = self.coordinates_of(coordinates, tile)
        if self._right is not None:
            x = x if self._left is None else part(self._left, tile) @ x
            _add_product(rows, x, part(self._right, tile[:-1]).mT, alpha)
        elif self._left is not None:
            _add_product(rows, part(self._left, tile), x, alpha)

    def norms(self, x: Tensor) -> Tensor:
        """Along the projected dimensions."""
        norms: Tensor = torch.linalg.vector_norm(x, dim=self._layer.sides, keepdim=True)
        return norms

    def scatter(self, x: Tensor) -> Tensor:
        """Finishes a sum over the projected dimensions."""
        layer = self._layer
        if layer.shards.dim not in layer.sides:
            return x
        return layer.shards.cut(layer.shards.sum(x), layer.free)

    def gather(self, x: Tensor) -> Tensor:
        layer = self._layer
        if layer.shards.dim not in layer.sides or layer.free is None:
            return x
        return layer.shards.join(x, layer.free, layer.shape[layer.free])
