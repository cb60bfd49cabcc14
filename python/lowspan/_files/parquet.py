"""Parquet files, through pyarrow. The columns of numbers, side by side, are the matrix."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from lowspan._files.choose import Entries, Labels, loaded
from lowspan._files.columns import INDEX_NAME, LABEL_NAME, named_columns, note_kept, skip_flag
from lowspan._files.limits import require_memory, shown
from lowspan._files.request import DROP_ADVICE, Refusal, Request

_COPIES = 2
"""Beside the matrix there must be room for a part of the file, and for the factors."""
_BATCH = 2**20
"""About so many numbers of a column are decoded at a time."""
_BYTES_PER_LABEL = 100


def _is_list(kind: Any) -> bool:
    return bool(pa.types.is_nested(kind) and hasattr(kind, "value_type"))


def _innermost(kind: Any) -> Any:
    kind = getattr(kind, "storage_type", kind)
    return _innermost(kind.value_type) if _is_list(kind) else kind


def _is_numeric(kind: Any) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    return any(test(_innermost(kind)) for test in tests)


def _leaves(kind: Any) -> int:
    """How many of the file's own columns a field of this type takes."""
    kind = getattr(kind, "storage_type", kind)
    return sum(_leaves(kind.field(i).type) for i in range(kind.num_fields)) or 1


class _File:
    def __init__(self, stream: Any, request: Request) -> None:
        self._stream, self._request = stream, request
        self._file = pq.ParquetFile(stream, pre_buffer=False)
        self.fields = list(self._file.schema_arrow)
        self.rows: int = self._file.metadata.num_rows
        self.pandas = self._file.schema_arrow.pandas_metadata or {}
        self._firsts = np.cumsum([0] + [_leaves(field.type) for field in self.fields]).tolist()
        metadata = self._file.metadata
        self._groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]

    def name(self, column: int) -> str:
        return f"column {column + 1} ({self.fields[column].name[:40]!r})"

    def skip_flag(self, column: int) -> str:
        return skip_flag(column, [field.name for field in self.fields])

    def _chunks(self, column: int) -> list[Any]:
        return [group.column(self._firsts[column]) for group in self._groups]

    def count(self, column: int) -> int:
        """How many numbers a column holds, which is more than the rows if they are lists."""
        return sum(chunk.num_values for chunk in self._chunks(column))

    def _batches(self, column: int, rows: int, file: Any = None) -> Iterator[Any]:
        size = max((chunk.total_uncompressed_size for chunk in self._chunks(column)), default=0)
        require_memory(_COPIES * size, f"a part of {self.name(column)}")
        # By its number, since names may repeat or hold dots.
        batches = (file or self._file).reader.iter_batches(
            rows, range(len(self._groups)), [self._firsts[column]], use_threads=False
        )
        return (batch.column(0) for batch in batches)

    def _flat(self, column: int, values: Any) -> Any:
        values = getattr(values, "storage", values)
        while _is_list(values.type):
            if values.null_count or len(pc.unique(pc.list_value_length(values))) > 1:
                raise Refusal(
                    f"the lists in {self.name(column)} differ in length; mend them, or give "
                    f"{self.skip_flag(column)}"
                )
            values = values.flatten()
        return values

    def fill(self, column: int, out: NDArray[Any]) -> None:
        """`out` has a row for each of the file's."""
        at, width = 0, out.shape[1]
        for batch in self._batches(column, max(_BATCH // max(width, 1), 1)):
            values = self._flat(column, batch)
            if len(values) != len(batch) * width:
                raise Refusal(f"the lists in {self.name(column)} differ in length")
            if not pa.types.is_floating(values.type):
                values = values.cast(pa.float64(), safe=False)
            block = values.to_numpy(zero_copy_only=False).reshape(len(batch), width)
            if not self._request.allow_missing and (gaps := np.isnan(block).any(axis=1)).any():
                raise Refusal(
                    f"{self.name(column)} has missing values, the first in row "
                    f"{at + gaps.argmax() + 1}; fill them, or {DROP_ADVICE}"
                )
            out[at : at + len(batch)] = block
            at += len(batch)
        if at != self.rows:
            raise Refusal(f"it claims {self.rows} rows, but has {at}; it is damaged")

    def numbers_the_rows(self, column: int) -> bool:
        if not pa.types.is_integer(self.fields[column].type):
            return False
        require_memory(32 * self.rows, f"an index of {self.rows} rows")
        values = pa.chunked_array(self._batches(column, _BATCH), self.fields[column].type)
        return bool(pc.count_distinct(values).as_py() == self.rows)

    def texts(self, column: int) -> list[str]:
        require_memory(_BYTES_PER_LABEL * self.rows, f"the labels of {self.rows} rows")
        # A long label that many rows share is then held once.
        file = pq.ParquetFile(self._stream, read_dictionary=[self._firsts[column]])
        texts = []
        for batch in self._batches(column, _BATCH, file):
            coded = batch if pa.types.is_dictionary(batch.type) else None
            values = (batch if coded is None else coded.dictionary).to_pylist()
            found = ["" if x is None else str(x).removesuffix(" 00:00:00") for x in values]
            if coded is not None:
                found = ["" if i is None else found[i] for i in coded.indices.to_pylist()]
            texts += found
        return texts


def _reason_to_skip(file: _File, column: int) -> str | None:
    field = file.fields[column]
    if field.name in file.pandas.get("index_columns", ()) or field.name.startswith("__index_level"):
        return "which is the frame's index"
    if _is_numeric(field.type):
        is_id = column == 0 and len(file.fields) > 1 and INDEX_NAME.fullmatch(field.name)
        return "which numbers the rows" if is_id and file.numbers_the_rows(column) else None
    if _innermost(field.type).num_fields:
        raise Refusal(
            f"{file.name(column)} has the nested type {str(field.type)[:80]}; save its numbers as "
            f"columns, or give {file.skip_flag(column)}"
        )
    return "which is empty" if pa.types.is_null(field.type) else "which holds labels"


def _skipped(file: _File, request: Request) -> dict[int, str]:
    asked, kept = named_columns(request, [field.name for field in file.fields])
    for column in kept:
        if not _is_numeric(kind := file.fields[column].type):
            raise Refusal(f"{file.name(column)} is to be kept, but is of type {kind}")
    reasons = {
        column: "as asked" if column in asked else _reason_to_skip(file, column)
        for column in range(len(file.fields))
        if column not in kept
    }
    return {column: reason for column, reason in reasons.items() if reason}


def _matrix(file: _File, columns: list[int]) -> NDArray[Any]:
    widths = [-(-file.count(column) // max(file.rows, 1)) for column in columns]
    kinds = {str(_innermost(file.fields[column].type)) for column in columns}
    dtype = np.dtype(np.float32 if kinds <= {"float", "halffloat"} else np.float64)
    shape = (file.rows, sum(widths))
    require_memory(_COPIES * shape[0] * shape[1] * dtype.itemsize, f"a table of {shown(shape)}")
    matrix = np.empty(shape, dtype, "F" if max(widths) == 1 else "C")
    for column, width, end in zip(columns, widths, np.cumsum(widths), strict=True):
        file.fill(column, matrix[:, end - width : end])
    return matrix


def _row_labels(file: _File, skipped: dict[int, str]) -> Labels:
    index, labels = file.pandas.get("index_columns", ()), Labels()
    for level in index:
        if isinstance(level, dict) and level.get("kind") == "range":
            numbers = range(level["start"], level["stop"], level["step"])
            if len(numbers) == file.rows and (level["name"] or numbers != range(file.rows)):
                labels.append((level["name"] or "", list(map(str, numbers))))
    for column in sorted(skipped, key=lambda column: file.fields[column].name not in index):
        name, kind = file.fields[column].name, file.fields[column].type
        if not pa.types.is_nested(kind) and not pa.types.is_null(kind):
            labels.append(("" if name.startswith("__index_level") else name, file.texts(column)))
    return labels


def read(path: Path, request: Request, files: ExitStack) -> Entries:
    file = _File(files.enter_context(pa.OSFile(str(path))), request)
    skipped = _skipped(file, request)
    columns = [column for column in range(len(file.fields)) if column not in skipped]
    if not columns or not file.rows:
        raise Refusal("it holds no column of numbers" if file.rows else "it has no rows")
    matrix = _matrix(file, columns)
    for column, field in enumerate(file.fields):
        if column in skipped:
            request.note(f"skipped {file.name(column)}, {skipped[column]}")
        elif LABEL_NAME.fullmatch(field.name):
            note_kept(
                request, file.name(column), "its name suggests labels", file.skip_flag(column)
            )
    names = [file.fields[column].name for column in columns]
    titles: Labels = [("", names)] if len(names) == matrix.shape[1] else []
    labels = partial(_row_labels, file, skipped)
    return {"": loaded(matrix, row_labels=labels, column_labels=titles.copy)}
