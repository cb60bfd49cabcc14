"""From text to rows of cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from lowspan._files.limits import require_memory
from lowspan._files.request import Refusal
from lowspan._files.table.cells import is_garbled, is_number, is_word

_DELIMITERS = "\t;|, "
"""Each is likelier to be the delimiter, and less likely to be part of a cell, than the next."""
_SAMPLE = 100
SAMPLE_CELLS = 30
_BYTES_PER_LINE = 100
_QUOTED = re.compile(r'"(?:[^"]|"")*+"')
_DECLARATION = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!|#+[,;\t]|[,;|])|%|//)")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def width(self) -> int:
        """Without the empty cells at the end, with which spreadsheets pad."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1]), 0)


def is_prose(row: Row, columns: Sequence[int], width: int) -> bool:
    """Whether it is a title, header or footnote, and not a row of numbers with some fault."""
    cells = [row.cell(column) for column in columns]
    words, numbers = sum(map(is_word, cells)), sum(map(is_number, cells))
    if numbers == 0:
        is_rule = not "".join(row.cells).strip("-–—")  # or the units of pure numbers
        return words > 0 or is_rule or not any(cells) or row.width() < min(width, 2)
    return is_word(row.cells[0]) and (words > numbers or (words == numbers and row.width() < width))


class Rows:
    """The rows that are neither blank nor comments. They can be gone through several times."""

    def __init__(self, text: str, decimal: str | None, delimiter: str | None = None) -> None:
        count = text.count("\n")
        require_memory(count * _BYTES_PER_LINE, f"a table of {count} lines")
        self.lines = text.removesuffix("\n").split("\n")
        self.blank: set[int] = set()
        self.comments: set[int] = set()
        self._declared = _DECLARATION.fullmatch(self.lines[0])
        declared = self._declared[1] if self._declared else delimiter
        self.delimiter = declared or self._detect(decimal)

    def _detect(self, decimal: str | None) -> str:
        lines = (line for line in self.lines if re.search(r"\d", line) and not _COMMENT.match(line))
        sample = list(islice(lines, _SAMPLE))
        fits = {mark: sum(_splits_well(line, mark) for line in sample) for mark in _DELIMITERS}
        if decimal == "," and not any('"' in line for line in sample):
            del fits[","]
        best = max(fits.values())
        if 3 * best > len(sample):
            return next(mark for mark, count in fits.items() if 2 * count > best)
        common = (mark for mark in fits if 2 * sum(mark in line for line in sample) > len(sample))
        return next(common, "\t")

    def __iter__(self) -> Iterator[Row]:
        numbered = enumerate(self.lines, 1)
        for number, line in numbered:
            if _COMMENT.match(line) or (number == 1 and self._declared):
                self.comments.add(number)
            elif any(cells := self._cells(number, line, numbered)):
                yield Row(number, cells)
            else:
                self.blank.add(number)

    def quoted(self, row: Row) -> set[int]:
        """The columns whose cells stand in quotes."""
        if '"' not in (line := self.lines[row.line - 1]):
            return set()
        marked = _spaced(_QUOTED.sub("\1", line).replace('"', ""), self.delimiter)
        cells = _split(iter([marked]), self.delimiter)
        return {column for column, cell in enumerate(cells) if cell == "\1"}

    def uncommented(self) -> Iterator[Row]:
        """The first cells of the comments, as if they were rows."""
        for number in sorted(self.comments):
            yield Row(number, _start_of(self.lines[number - 1], self.delimiter))

    def _cells(self, number: int, line: str, rest: Iterator[tuple[int, str]]) -> list[str]:
        def continued() -> Iterator[str]:
            yield _spaced(line, self.delimiter)
            for _, following in rest:
                # A cell may have several lines, but a stray quote must not swallow a row.
                if _splits_well(following, self.delimiter) and '"' not in following:
                    break
                yield _spaced(following, self.delimiter)
            raise csv.Error("a quote is not closed")

        try:
            cells = _split(continued(), self.delimiter)
        except csv.Error as error:
            raise Refusal(f"in line {number}, {error}") from None
        if '"' in line and any(_swallows_row(cell, self.delimiter) for cell in cells):
            raise Refusal(f"in line {number}, a quote is not closed")
        return cells


def _spaced(line: str, delimiter: str) -> str:
    return (line.replace("\t", " ").strip() if delimiter == " " else line) + "\n"


def _split(lines: Iterator[str], delimiter: str) -> list[str]:
    cells = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    return list(map(str.strip, cells))


def _swallows_row(cell: str, delimiter: str) -> bool:
    return "\n" in cell and delimiter != " " and _splits_well(cell.partition("\n")[0], delimiter)


def _start_of(line: str, delimiter: str) -> list[str]:
    """The first cells, of a line that may have another delimiter."""
    start = _spaced(line[: csv.field_size_limit() // 2], delimiter)
    return _split(iter([start]), delimiter)[:SAMPLE_CELLS]


def _splits_well(line: str, delimiter: str) -> bool:
    cells = _start_of(line, delimiter)
    return len(cells) > 1 and any(map(is_number, cells)) and not any(map(is_garbled, cells))
