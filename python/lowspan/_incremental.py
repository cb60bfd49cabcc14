"""Rows that arrive in batches."""

import threading
from contextlib import ExitStack
from typing import Any, Self

import numpy as np

from lowspan import _core
from lowspan._arrays import Family, is_tensor
from lowspan._checks import flag
from lowspan._inputs import held_matrix, native_input
from lowspan._options import native_options
from lowspan._results import PCA, in_family, warn_if_missed

_PICKLE_VERSION = 1


def _run(threads: int | None) -> _core.Options:
    """What a call needs beyond the stream: its threads, and a check for Ctrl-C."""
    return native_options({"threads": threads}, ExitStack())


def _as_complex(stream: "_core.RealStream") -> "_core.RealStream":
    if isinstance(stream, _core.ComplexStream):
        return stream
    return _core.ComplexStream.loaded(stream.saved())


class Incremental:
    """The SVD or PCA of rows that arrive in batches, in one pass and with a sure error bound.

    Args:
        rtol, atol, variance, rank: The target for all rows so far. Since each row is seen once, the
            singular values may be a little too small, most of all where they lie close together.
        max_rank: A cap on the rank, and with it on the stream's memory.
        center: Subtract the mean of the rows, as `pca` does.
        seed, threads: As in `svd`.

    A call that fails or is interrupted leaves the stream as it was. A stream can be pickled.

    Example:
        >>> import numpy as np, lowspan
        >>> X = 1 / (1.0 + np.add.outer(np.arange(500), np.arange(400)))
        >>> stream = lowspan.Incremental(rtol=0.05, center=True)
        >>> for batch in np.split(X, 10):
        ...     _ = stream.update(batch)
        >>> r = stream.result()
        >>> scores = (X - r.mean) @ r.Vh.T
    """

    def __init__(
        self,
        *,
        rtol: float | None = None,
        atol: float | None = None,
        variance: float | None = None,
        rank: int | None = None,
        max_rank: int | None = None,
        center: bool = False,
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        target = {"rtol": rtol, "atol": atol, "variance": variance, "rank": rank}
        target |= {"max_rank": max_rank, "seed": seed, "threads": threads}
        options = native_options(target, ExitStack())
        self._start(_core.RealStream(options, flag("center", center)), threads)

    def _start(self, stream: "_core.RealStream", threads: int | None) -> None:
        # Each change replaces `_stream` in one assignment, which no interrupt can split.
        self._stream, self._threads, self._run = stream, threads, _run(threads)
        self._lock = threading.Lock()

    @classmethod
    def _of(cls, stream: "_core.RealStream", threads: int | None) -> Self:
        made = object.__new__(cls)
        made._start(stream, threads)
        return made

    def _compact(self) -> Self:
        """Leaves no rows waiting, so that the stream is as small as it can be."""
        self._stream = self._stream.compacted(self._run)
        return self

    @property
    def rows(self) -> int:
        """How many rows the stream has taken."""
        return self._stream.rows

    def update(self, rows: Any) -> Self:
        """Adds a dense or sparse matrix of any number of rows, or a vector as one row."""
        rows = held_matrix(rows, "the batch")
        if getattr(rows, "ndim", 2) == 1:
            rows = rows[None, :] if is_tensor(rows) else rows.reshape(1, -1)
        batch, family = native_input(rows, "the batch")
        with self._lock:
            stream = _as_complex(self._stream) if family.dtype.kind == "c" else self._stream
            if family.dtype.kind != "c" and isinstance(stream, _core.ComplexStream):
                dtype = np.promote_types(family.dtype, np.complex64)
                batch = native_input(rows, "the batch", dtype=dtype)[0]
            self._stream = stream.plus(batch, self._run)
        return self

    def merge(self, other: "Incremental") -> Self:
        """Adds the rows of a stream with the same target and centring, which stays as it is."""
        if not isinstance(other, Incremental):
            raise TypeError(f"other is a {type(other).__name__}, but must be an Incremental")
        with self._lock:
            ours, theirs = self._stream, other._stream
            if type(ours) is not type(theirs):
                ours, theirs = _as_complex(ours), _as_complex(theirs)
            self._stream = ours.plus(theirs, self._run)
        return self

    def result(self) -> PCA:
        """The components of all rows so far, as NumPy arrays. The stream can go on.

        `error` is a sure bound on ‖X − X @ Vhᴴ @ Vh‖, for X the rows less `mean`, which is zero
        unless they are centred. U has no columns, since the rows are gone.
        """
        result = self._result()[0]
        warn_if_missed(result)
        return result

    def _result(self) -> tuple[PCA, list[float]]:
        """With no warning, and with the norm of each centred column."""
        fields, spreads = self._stream.result(self._run)
        return PCA(**in_family(fields, Family(fields["Vh"].dtype))), spreads

    def __repr__(self) -> str:
        return f"<lowspan.Incremental of {self.rows} rows and {self._stream.cols or 0} columns>"

    def __copy__(self) -> Self:
        return self._of(self._stream, self._threads)

    def __deepcopy__(self, memo: object) -> Self:
        return self.__copy__()

    def __getstate__(self) -> dict[str, Any]:
        stream = self._stream
        return {
            "version": _PICKLE_VERSION,
            "is_complex": isinstance(stream, _core.ComplexStream),
            "stream": stream.saved(),
            "threads": self._threads,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > _PICKLE_VERSION:
            raise ValueError(f"this stream has format {state['version']}; upgrade lowspan")
        kind = _core.ComplexStream if state["is_complex"] else _core.RealStream
        self._start(kind.loaded(state["stream"]), state["threads"])
