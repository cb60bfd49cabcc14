"""The result of `qb`, which stays alive in C++ so that it can be applied and extended."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, Self, Unpack

import numpy as np

from lowspan import _core
from lowspan._arrays import Array, Family, as_numpy, compute_dtype, readable
from lowspan._comm import together
from lowspan._gpu import exported, gpu_dtype, is_on_gpu
from lowspan._options import Target, native_options
from lowspan._results import Report, warn_if_missed


class QB(Report):
    """A ≈ Q @ B, with Q held as Householder reflectors. Unpacks as `Q, B`."""

    def __init__(self, native: "_core.QB", family: Family, comm: _core.Communicator | None) -> None:
        super().__init__(**native.report())
        self._native = native
        self._family = family
        self._comm = comm
        self._arrays: dict[str, Array] = {}
        self._lock = threading.RLock()

    def _array(self, name: str) -> Array:
        with self._lock:
            if name not in self._arrays:
                self._arrays[name] = self._family.matrix(getattr(self._native, name)())
            return self._arrays[name]

    @property
    def Q(self) -> Array:
        """The m × rank orthonormal basis, formed on first use."""
        return self._array("Q")

    @property
    def B(self) -> Array:
        """rank × n. With `overwrite`, a view of A's leading rows."""
        return self._array("B")

    @property
    def V(self) -> Array:
        """The m × rank Householder vectors, as LAPACK's geqrt lays them out."""
        return self._array("V")

    @property
    def T(self) -> Array:
        """The triangular factors of the blocks of V, in a row, as LAPACK's gemqrt takes them."""
        return self._array("T")

    def __iter__(self) -> Iterator[Array]:
        return iter((self.Q, self.B))

    def apply_q(self, X: Any) -> Array:
        """Q @ X for a vector or matrix of `rank` rows, without forming Q."""
        return self._apply(self._native.apply_q, X)

    def apply_qh(self, X: Any) -> Array:
        """Qᴴ @ X for a vector or matrix of m rows, without forming Q."""
        return self._apply(self._native.apply_qh, X)

    def _apply(self, product: Callable[[Any], Any], x: Any) -> Array:
        dtype, on_gpu = self._family.dtype, self._family.on_gpu
        with together(self._comm):
            if is_on_gpu(x) != on_gpu:
                raise ValueError(f"X must be on the {'GPU' if on_gpu else 'CPU'}, as A is")
            x = x if on_gpu else as_numpy(x, "X")
            if len(x.shape) not in (1, 2):
                raise ValueError(f"X has shape {x.shape}, but must have 1 or 2 dimensions")
            given = gpu_dtype(x, "X") if on_gpu else compute_dtype(x.dtype, "X")
        if given.kind == "c" and dtype.kind != "c":
            return self._apply(product, x.real) + 1j * self._apply(product, x.imag)
        panel = x if len(x.shape) == 2 else x[:, None]
        with self._lock, np.errstate(over="ignore"):
            native = exported(panel, dtype)[0] if on_gpu else readable(panel, dtype)
            result = self._family.matrix(product(native))
        return result if len(x.shape) == 2 else result[:, 0]

    def extend(self, **target: Unpack[Target]) -> Self:
        """Goes on to a tighter tolerance or a higher rank, in place; the basis so far stays.

        Takes `rtol`, `atol`, `variance`, `rank`, `max_rank` and `progress`. A must be unchanged.
        """
        with self._lock, ExitStack() as stack:
            with together(self._comm):
                options = native_options(target, stack, Target)
            self._native.extend(options)
            super().__init__(**self._native.report())
            self._arrays.clear()
        warn_if_missed(self)
        return self
