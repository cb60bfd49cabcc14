"""The rows below the header, as numbers. Whatever does not fit the layout is refused."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lowspan._files.limits import require_memory
from lowspan._files.request import DROP_ADVICE, Refusal, Request
from lowspan._files.table import cells
from lowspan._files.table.layout import Layout
from lowspan._files.table.rows import SAMPLE_CELLS, Row, Rows, is_prose

_TOTAL = re.compile(
    r"(?:(?:grand |sub-?)?totals?|sum|summe|gesamt|somme|totale|mean|average)\W*", re.IGNORECASE
)
_RUN = 4096
"""Rows are stacked so many at a time, since each array has a cost of its own."""


class Body:
    def __init__(self, rows: Rows, layout: Layout, request: Request) -> None:
        self._rows, self._layout, self._request = rows, layout, request
        self._taken = {*layout.columns, *layout.skipped}
        self._mark = request.decimal or self._decimal_mark()
        self._kinds: dict[int, Counter[str]] = defaultdict(Counter)
        self._examples: dict[tuple[int, str], Row] = {}
        self._grouped = False
        self.footnotes: list[Row] = []
        self.labels: list[int] = []
        columns = set(layout.columns)
        self.others: dict[int, list[str]] = {
            column: [] for column in range(len(layout.model.cells)) if column not in columns
        }
        """The cells of the columns that are no part of the matrix."""

    def _each(self) -> Iterator[Row]:
        return (row for row in self._rows if row.line >= self._layout.first.line)

    def _place(self, row: Row, column: int) -> str:
        cell = repr(row.cell(column)[:60]) if row.cell(column) else "empty"
        return f"line {row.line}, {self._layout.name(column)} is {cell}"

    def _decimal_mark(self) -> str:
        """The first cell that is a number with only one of the marks decides."""
        doubts: dict[str, str] = {}
        for row in self._each():
            if not re.search("[.,]", "".join(row.cells)):
                continue
            for column in self._layout.columns:
                marks = cells.marks(cell := row.cell(column))
                if len(marks) == 1:
                    return marks[0]
                if marks and (mark := re.search("[.,]", cell)) and mark[0] not in doubts:
                    doubts[mark[0]] = self._place(row, column)
        if "," in doubts or (doubts and self._rows.delimiter == ";"):
            raise Refusal(
                f"{doubts.get(',') or doubts['.']}, where the mark could be decimal or could "
                "group thousands; give --decimal . or --decimal ,"
            )
        if doubts and self._rows.delimiter != ",":
            self._request.note(f"{doubts['.']}; its '.' is read as the decimal mark")
        return "."

    def _fault(self, row: Row, column: int) -> Refusal:
        cell, model = row.cell(column), self._layout.model
        if column >= len(row.cells):
            return self._ragged(row)
        if cells.is_missing(cell):
            cause = f"but a matrix has a number in every place; fill it, or {DROP_ADVICE}"
            if row.line == self._layout.first.line and not (cell or self._layout.header):
                cause += ", or --header if that line is the header"
        elif cells.is_gap(cell):
            cause = "but a matrix has a finite number in every place; mend it or remove the row"
        elif cells.is_number(cell):
            cause = f"but the decimal mark of this table is {self._mark!r}"
            if self._request.decimal:
                cause += f"; --decimal {cells.marks(cell)[0]} changes that"
        elif row.line <= model.line and self._layout.header is None:
            cause = "which is not a number; give --header if that line is the header"
        else:
            cause = "which is not a plain number"
        return Refusal(f"{self._place(row, column)}, {cause}")

    def _ragged(self, row: Row) -> Refusal:
        model = self._layout.model
        return Refusal(
            f"line {row.line} has {row.width()} cells, but line {model.line} has {model.width()}; "
            "the table is ragged or truncated"
        )

    def _plain_numbers(self, row: Row) -> list[float] | None:
        """The quick way, for the rows that Python reads as they are meant."""
        try:
            texts = [row.cells[column] for column in self._layout.columns]
            joint = "\0".join(texts)
            if "_" in joint or (self._mark == "," and "." in joint):
                return None
            if self._mark == ",":
                texts = joint.replace(",", ".").split("\0")
            values = list(map(float, texts))
        except (IndexError, ValueError):
            return None
        return values if math.isfinite(sum(values)) else None

    def _numbers(self, row: Row) -> list[float | complex]:
        values: list[float | complex] = []
        for column in self._layout.columns:
            may_lack = self._request.allow_missing and column < len(row.cells)
            if may_lack and cells.is_missing(row.cells[column]):
                values.append(math.nan)
                continue
            value = cells.value(row.cell(column), self._mark)
            if value is None:
                raise self._fault(row, column)
            if not np.isfinite(value):
                raise Refusal(f"{self._place(row, column)}, which is beyond the range of float64")
            if not self._grouped and re.search(rf"\d[^-+\de{self._mark}]\d{{3}}", row.cell(column)):
                self._grouped = True
                self._request.note(f"{self._place(row, column)}, which is read as {value:.15g}")
            values.append(value)
        return values

    def _is_footnote(self, row: Row) -> bool:
        columns = self._layout.columns
        filled = all(map(row.cell, columns)) and row.width() == self._layout.model.width()
        return is_prose(row, columns, self._layout.model.width()) and not filled

    def _tally_others(self, row: Row) -> None:
        header = self._layout.header
        if row.width() > max(len(self._layout.model.cells), header.width() if header else 0):
            raise self._ragged(row)
        if len(row.cells) == len(self._layout.columns):
            return
        for column, cell in enumerate(row.cells):
            if cell and column not in self._taken:
                is_numeric = cells.is_number(cell) or cells.is_quantity(cell)
                kind = "number" if is_numeric else "gap" if cells.is_gap(cell) else "word"
                self._kinds[column][kind] += 1
                self._examples.setdefault((column, kind), row)

    def _require_labels(self, column: int) -> None:
        """A column of labels may have a few that look like numbers."""
        kinds = self._kinds[column]
        if kinds["word"] > 3 * kinds["number"]:
            return
        example = self._examples[column, "number" if kinds["number"] else "gap"]
        if cells.is_number(example.cell(column)):
            if column >= len(self._layout.model.cells):
                raise self._ragged(example)
            example = self._examples.get((column, "word"), self._layout.model)
        if cells.is_missing(example.cell(column)) and not self._request.allow_missing:
            raise self._fault(example, column)
        raise Refusal(
            f"{self._place(example, column)}, but a column must be all plain numbers or labels; "
            f"mend it, or give {self._layout.skip_flag(column)}"
        )

    def _require_no_total(self, row: Row) -> None:
        asked = [column for column, why in self._layout.skipped.items() if why == "as asked"]
        for column, cell in enumerate(row.cells):
            if _TOTAL.fullmatch(cell) and column not in asked:
                raise Refusal(
                    f"line {row.line} is labelled {cell!r}, so it seems to sum up the others; "
                    f"remove it, or give {self._layout.skip_flag(column)} to keep it"
                )

    def _require_true_comments(self) -> None:
        """A label may start as a comment does: "% fat", "# of children"."""
        layout = self._layout
        for row in self._rows.uncommented():
            numbers = [row.cell(column) for column in layout.columns if column < SAMPLE_CELLS]
            is_inside = row.line > (layout.header.line if layout.header else layout.first.line - 2)
            if is_inside and numbers and all(map(cells.is_number, numbers)):
                raise Refusal(
                    f"line {row.line} could be a comment or a row labelled {row.cells[0][:40]!r}; "
                    "remove it, or put the label in quotes"
                )

    def _require_room(self) -> None:
        layout, lines = self._layout, self._rows.lines
        # A line has a character for each of its cells, so shorter ones are no rows.
        count = sum(len(line) >= len(layout.columns) - 1 for line in lines)
        each = 16 * len(layout.columns) + 64 * len(self.others) + 64
        size = count * each + sum(map(len, lines))
        require_memory(size, f"a table of {count} x {len(layout.columns)}")

    def read(self) -> NDArray[Any]:
        self._require_room()
        run: list[NDArray[Any]] = []
        stacked, last = [], None
        for row in self._each():
            plain = self._plain_numbers(row)
            if plain is None and last and self._is_footnote(row):
                self.footnotes.append(row)
                continue
            if self.footnotes:
                raise Refusal(
                    f"line {self.footnotes[0].line} has no row of numbers, but line {row.line} "
                    "has one again; a file must hold one table, without gaps"
                )
            if len(run) == _RUN:
                stacked.append(np.array(run))
                run.clear()
            run.append(np.array(plain or self._numbers(row)))
            self._tally_others(last := row)
            for column, found in self.others.items():
                found.append(row.cell(column))
        self._require_no_total(last or self._layout.first)
        self.labels = sorted(self._kinds)
        for column in self.labels:
            self._require_labels(column)
        if any(cell and not cells.is_number(cell) for cell in self.others.get(0, ())):
            self._require_true_comments()
        return np.concatenate([*stacked, np.array(run)])
