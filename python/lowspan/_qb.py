"""The result of `qb`, which stays alive in C++ so that it can be applied and extended."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import fields
from typing import Any, Self, Unpack

import numpy as np

from lowspan import _core
from lowspan._arrays import (
    Array,
    Family,
    as_numpy,
    compute_dtype,
    host_family,
    readable,
    without_gradient,
)
from lowspan._comm import together
from lowspan._gpu import exported, gpu_dtype, is_on_gpu
from lowspan._holders import entries_of
from lowspan._options import Target, native_options
from lowspan._results import Report, in_family, warn_if_missed

_PICKLE_VERSION = 1


class _Restored:
    """Stands in for the compiled factorization once that is gone, and with it the matrix A."""

    def __init__(self, q: Array, can_apply: bool) -> None:
        self._q, self.can_apply = q, can_apply

    def _basis(self, x: Any, axis: int) -> Any:
        if not self.can_apply:
            raise ValueError("this copy has lost its device or its other processes; use its Q")
        if len(x) != self._q.shape[axis]:
            raise ValueError(f"X has {len(x)} rows, but must have {self._q.shape[axis]}")
        return as_numpy(self._q)

    def apply_q(self, x: Any) -> Any:
        return self._basis(x, 1) @ x

    def apply_qh(self, x: Any) -> Any:
        return self._basis(x, 0).conj().T @ x

    def extend(self, _target: _core.Options) -> None:
        raise ValueError("a pickled or deep-copied QB has no A, so it cannot be extended")


class QB(Report):
    """A ≈ Q @ B, with Q held as Householder reflectors. Unpacks as `Q, B`."""

    def __init__(self, native: "_core.QB", family: Family, comm: _core.Communicator | None) -> None:
        super().__init__(**in_family(native.report(), family))
        self._native: Any = native
        self._family = family
        self._comm = comm
        self._arrays: dict[str, Array] = {}
        self._lock = threading.RLock()

    def __copy__(self) -> Self:
        """Another name for the same factorization, so extending one extends both."""
        copy = object.__new__(type(self))
        copy.__dict__ = self.__dict__
        return copy

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            can_apply = self._comm is None and getattr(self._native, "can_apply", True)
            return {
                "version": _PICKLE_VERSION,
                "report": {field.name: getattr(self, field.name) for field in fields(Report)},
                "arrays": {name: self._array(name) for name in "QBVT"},
                "dtype": self._family.dtype.str,
                "can_apply": can_apply and not self._family.on_gpu,
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > _PICKLE_VERSION:
            raise ValueError(f"this QB has format {state['version']}; upgrade lowspan to load it")
        super().__init__(**state["report"])
        self._arrays = state["arrays"]
        self._native = _Restored(self._arrays["Q"], state["can_apply"])
        self._family = host_family(self._arrays["Q"], np.dtype(state["dtype"]))
        self._comm, self._lock = None, threading.RLock()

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
        x = without_gradient(x, "X")
        with together(self._comm):
            if is_on_gpu(x) != on_gpu:
                raise ValueError(f"X must be on the {'GPU' if on_gpu else 'CPU'}, as A is")
            x = x if on_gpu else as_numpy(entries_of(x, "X"), "X")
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
            try:
                self._native.extend(options)
            finally:
                # Ctrl-C may also be raised just after the work has succeeded.
                if not isinstance(self._native, _Restored):
                    self._arrays.clear()
                    super().__init__(**in_family(self._native.report(), self._family))
        warn_if_missed(self)
        return self
