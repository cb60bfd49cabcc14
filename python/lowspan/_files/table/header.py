"""Which rows at the top of a table name its columns. Where that is in doubt, the user is asked."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from itertools import dropwhile, groupby, pairwise, takewhile

from lowspan._files.request import Refusal, Request
from lowspan._files.table.cells import counts, integers, is_gap, is_number, is_word, reals, step
from lowspan._files.table.index import MOST_LEVELS, identifies, quoted_names, unnamed_columns
from lowspan._files.table.rows import Row, Rows, is_prose

_YEARS = range(1800, 2201)
_NUMBERED_NAME = re.compile(r"(?:V|X|PC)\d+")
_SENTENCE = re.compile(r"[A-Z][a-z]* (?:[a-z]+|\d+)(?: \S+)*|.*[,:;()!?].*")


class Sign(IntEnum):
    """How strongly a row looks like a header."""

    NONE = auto()
    FAINT = auto()
    """It is read as data, with a note."""
    DOUBT = auto()
    SURE = auto()


@dataclass(frozen=True)
class _Candidate:
    """A row of numbers that may name the columns."""

    row: Row
    corner: int
    """How many cells stand before the names."""
    named: list[int]
    names: list[int]
    """Empty unless all are whole numbers, as is each of the rows `below`."""
    below: list[list[int]]
    labelled: list[Row]
    """The rows that have a label under the corner, if that is empty and all but a few have."""
    is_worded: bool
    """Whether a word stands above a column of numbers, so that it is no row of the matrix."""


def _start(row: Row) -> str:
    return f"line {row.line} ({', '.join(row.cells[:4])}{', …' * (len(row.cells) > 4)})"


def _has_repeats(levels: Sequence[Row], columns: Sequence[int]) -> bool:
    """Whether these header rows leave two columns with one name, so that another may follow."""
    return len({tuple(row.cell(c) for row in levels) for c in columns}) < len(columns)


def _comes_in_runs(values: Sequence[int | str]) -> bool:
    """As the outer level of a header does: 2019, 2019, 2020, 2020."""
    runs = [value for value, _ in groupby(values)]
    return 1 < len(runs) == len(set(runs)) <= len(values) / 2


def _are_years(top: list[int], below: list[list[int]]) -> bool:
    ordered = top in (sorted(top), sorted(top, reverse=True))
    distinct = len(set(top)) == len(top) or _comes_in_runs(top)
    rows = (row for row in below if row)
    is_alone = not any(all(value in _YEARS for value in row) for row in rows)
    return ordered and distinct and is_alone and all(value in _YEARS for value in top)


def _sign_of_numbers(top: list[int], below: list[list[int]]) -> Sign:
    """For a first row of whole numbers. A row below is empty if it has other numbers."""
    if len(top) > 1 and _are_years(top, below):
        return Sign.DOUBT
    are_alone = not any(below)
    # pandas numbers the columns from 0, but made-up matrices start with a progression too.
    rising = [step(row) == 1 if len(top) == 2 else step(row) for row in below[:2]]
    if counts(top) and top[0] == 0 and not all(rising):
        return Sign.DOUBT
    is_progression = step(top) and not step(below[0])
    if is_progression and ((len(top) >= 3 and are_alone) or (len(top) >= 8 and counts(top))):
        return Sign.DOUBT
    if (
        are_alone
        or top == [0]
        or _are_years(top, below)
        or (counts(top) and (top[0] == 0 or not step(below[0])))
    ):
        return Sign.FAINT
    return Sign.NONE


def _is_even(values: Sequence[float]) -> bool:
    steps = [after - before for before, after in pairwise(values)]
    return len(steps) > 1 and max(steps) - min(steps) < 1e-6 * abs(steps[0])


def _is_long_and_ordered(values: Sequence[float]) -> bool:
    return len(values) > 5 and sorted(set(values)) in (values, values[::-1])


def _sign_of_axis(top: Row, rest: list[Row], named: list[int]) -> Sign:
    """For names such as wavelengths or depths, which only their order or their corner betrays."""
    values, *below = (reals(map(row.cell, named)) for row in [top, *rest[:3]])
    is_axis = any(
        test(values) and not all(map(test, below)) for test in (_is_even, _is_long_and_ordered)
    )
    # "sample" stands out above "s1" and "s2", or above dates.
    own, *others = (re.sub(r"\d+", "0", " ".join(row.cells[: named[0]])) for row in [top, *rest])
    stands_out = len(others) > 1 and len(set(others)) == 1 and own != others[0]
    return [Sign.NONE, Sign.FAINT, Sign.DOUBT][is_axis + stands_out]


def _sign_of_level(top: list[int], below: list[list[int]]) -> Sign:
    """For whole numbers that tell apart the columns which the header above names alike."""
    period = len(set(top))
    is_cycle = 1 < period < len(top) and top == (sorted(set(top)) * len(top))[: len(top)]
    is_bits = all(row and set(row) <= set(top) for row in below)
    return Sign.DOUBT if not any(below) or (is_cycle and not is_bits) else Sign.FAINT


def short_levels(sample: list[Row], width: int) -> list[Row]:
    """The rows of a header of several levels that lack cells at the left, moved to the right."""
    length = len(sample[0].cells)
    levels = list(takewhile(lambda row: len(row.cells) == length == row.width(), sample))
    if not 1 < len(levels) <= MOST_LEVELS or not 0 < width - length <= MOST_LEVELS:
        return []
    outer, last = levels[0].cells, range(1, length)
    is_grouped = len(set(outer)) < length and len(set(outer)) == len(list(groupby(outer)))
    if not is_grouped or _has_repeats(levels, last):
        return []
    return [Row(row.line, [""] * (width - length) + row.cells) for row in levels]


class Header:
    """Takes the header's rows from `above` the numbers, and from the start of the `body`."""

    def __init__(
        self, rows: Rows, request: Request, above: list[Row], body: list[Row], model: Row
    ) -> None:
        self._rows, self._request, self._width = rows, request, model.width()
        self._columns = [c for c, cell in enumerate(model.cells) if is_number(cell)]
        self._prose = {row.line for row in body if is_prose(row, self._columns, self._width)}
        self.body = body
        self._wide = [row for row in above if row.width() == self._width]
        self.levels: list[Row] = []
        """The header's rows from the top, each with its names above their columns."""
        self.levels = self._text_levels(above) or self._short_level(above)
        while level := self._numeric_level():
            texts = list(takewhile(self._is_prose, self.body[1:]))
            self.levels += [level, *texts]
            self.body = self.body[1 + len(texts) :]
            if not self.body:
                raise Refusal(f"it holds no numbers below its header in line {level.line}")
        if above and not self.levels:
            self._require_title(above[-1])

    def _is_prose(self, row: Row) -> bool:
        return row.line in self._prose

    def numbers(self) -> list[Row]:
        return [row for row in self.body if not self._is_prose(row)]

    def _accepts(self, sign: Sign, doubt: str) -> bool:
        if sign is Sign.DOUBT and self._request.header is None:
            raise Refusal(f"{doubt}; give --header or --no-header")
        return sign is Sign.SURE if self._request.header is None else self._request.header

    def _names_all(self, row: Row) -> bool:
        """The first columns may label the rows, and have no names."""
        first = max(unnamed_columns(row, self.numbers()), self._columns[0] + 1)
        if _comes_in_runs([cell for cell in row.cells[1:] if cell]):  # after the level's own name
            first = max(first, 1 + len(list(takewhile(lambda cell: not cell, row.cells[1:]))))
        named = [column for column in self._columns if column >= first] or self._columns[-1:]
        return row.width() >= self._width and all(map(row.cell, named))

    def _text_levels(self, above: list[Row]) -> list[Row]:
        whole = [row for row in above if self._names_all(row)]
        if self._rows.delimiter == " ":  # where any sentence may have as many words
            whole = [row for row in whole if row is above[-1] and row.width() == self._width]
        if whole:

            def faults(row: Row) -> tuple[int, int]:
                return sum(map(is_number, row.cells)), sum(map(is_gap, row.cells[: self._width]))

            first = min(whole, key=faults)
            levels = above[above.index(whole[0]) :]
            return [first, *(row for row in levels if row is not first)]
        return []

    def _short_level(self, above: list[Row]) -> list[Row]:
        first, *rest = self.numbers()
        if self._request.header and rest and self._sign(first, first, rest) >= Sign.DOUBT:
            return []  # That is the row which the user means.
        if above and (short := self._shifted(above[-1], self.numbers())):
            doubt = f"{_start(above[-1])} could be a title, or a header above row names"
            sign = self._sign_of_short_names(above[-1])
            if sign is not Sign.NONE and self._accepts(sign, doubt):
                return [short]
            if sign is Sign.FAINT and self._request.header is None:
                self._request.note(f"{doubt}; --header makes it the header")
        return []

    def _shifted(self, row: Row, body: list[Row]) -> Row | None:
        """R leaves out the cell above the row names, and pandas can do so for several levels."""
        lack = self._width - row.width()
        if not body or not 0 < lack <= MOST_LEVELS or not all(row.cells):
            return None
        may_be_names = lack == 1 or self._are_names(body, lack)
        return Row(row.line, [""] * lack + row.cells) if may_be_names else None

    def _are_names(self, body: list[Row], levels: int) -> bool:
        return quoted_names(self._rows, body) >= levels or identifies(body, levels)

    def _is_sentence(self, row: Row) -> bool:
        delimiter, line = self._rows.delimiter, self._rows.lines[row.line - 1]
        if delimiter == " ":
            return bool(_SENTENCE.fullmatch(" ".join(row.cells)))
        is_spaced = f"{delimiter} " in self._rows.lines[self.body[0].line - 1]
        return row.cells[0].endswith(":") or (f"{delimiter} " in line and not is_spaced)

    def _is_right_above(self, row: Row) -> bool:
        return row.line + 1 == self.body[0].line

    def _least_sign(self) -> Sign:
        """For names that are one too few. Between spaces they are often the words of a title."""
        return Sign.FAINT if self._rows.delimiter == " " else Sign.DOUBT

    def _sign_of_short_names(self, row: Row) -> Sign:
        body, lack = self.numbers(), self._width - row.width()
        firsts = integers(below.cells[0] for below in body)
        is_spaced = self._rows.delimiter == " "
        is_counted = lack == 1 and counts(firsts) and (len(body) > 3 or not is_spaced)
        is_quoted = len(self._rows.quoted(row)) == row.width()
        if not self._is_right_above(row):
            is_plain = self._columns[0] >= lack or is_counted
            return Sign.SURE if is_plain and not is_spaced and row.width() > 1 else Sign.NONE
        if not self._are_names(body, lack):
            return Sign.NONE if row.width() == 1 or self._is_sentence(row) else self._least_sign()
        if quoted_names(self._rows, body) >= lack or all(map(_NUMBERED_NAME.fullmatch, row.cells)):
            return Sign.SURE
        if row.width() == 1:
            return Sign.SURE if is_quoted and lack == 1 else Sign.NONE
        if self._is_sentence(row) and not is_quoted:
            return Sign.DOUBT if is_counted and is_spaced else Sign.NONE
        if is_counted or is_quoted or self._columns[0] >= lack:
            return Sign.SURE
        if lack > 1 and identifies(body, lack - 1):
            return Sign.NONE
        if min(firsts, default=0) < 0:
            return self._least_sign()
        if self._rows.delimiter == ",":  # "1,5" may be one number, unless others have a point.
            has_points = any("." in cell for below in body for cell in below.cells)
            return Sign.SURE if has_points and lack == 1 else Sign.DOUBT
        return Sign.SURE if not is_spaced and lack == 1 else Sign.DOUBT

    def _require_title(self, row: Row) -> None:
        """Names for too few columns are the sign of decimal commas between commas."""
        first = self.body[0]
        is_names = row.width() > 1 and all(row.cells) and self._rows.delimiter != " "
        is_above = self._is_right_above(row)
        if is_above and is_names and self._request.header is None and not self._is_sentence(row):
            raise Refusal(
                f"line {row.line} names {row.width()} columns, but line {first.line} has "
                f"{first.width()} cells; mend it, or give --no-header if it is a title"
            )
        lines = (self._rows.lines[below.line - 1].strip() for below in self.numbers())
        is_one_name = is_above and len(row.cells) == 1 and self._request.decimal is None
        if is_one_name and all(re.fullmatch(r"-?\d+,\d+", line) for line in lines):
            raise Refusal(
                f"line {first.line} ({','.join(first.cells)}) could be one number or two; give "
                "--decimal , or --decimal ."
            )

    def _numeric_level(self) -> Row | None:
        """The first row of the body, if it names columns."""
        given, *rest = self.numbers()
        if given is not self.body[0] or len(self.levels) > MOST_LEVELS:
            return None
        is_short = len(given.cells) < self._width and all(r.width() == self._width for r in rest)
        top = (is_short and not self.levels and self._shifted(given, rest)) or given
        sign = self._sign(top, given, rest) if rest else Sign.NONE
        if top is not given:  # as a row of the matrix it would be ragged
            sign = max(sign, Sign.DOUBT)
        if sign is Sign.NONE and self.levels:
            return None
        if self._accepts(sign, f"{_start(given)} could be a header or a row of the matrix"):
            return top
        if sign is Sign.FAINT and self._request.header is None:
            self._request.note(f"{_start(given)} is read as numbers; --header makes it a header")
        return None

    def _candidate(self, top: Row, rest: list[Row]) -> _Candidate:
        # The corner ends where the names begin, which may also be such as "400nm".
        corner = next((c for c, cell in enumerate(top.cells) if cell and not is_word(cell)), 0)
        named = [column for column in self._columns if column >= corner]
        if self.levels:
            named = [column for column in named if any(row.cell(column) for row in self.levels)]
        labelled = list(dropwhile(lambda row: not row.cell(corner - 1), rest)) if corner else []
        is_cornered = (
            len(labelled) >= max(len(rest) - MOST_LEVELS, 1)
            and not top.cells[corner - 1]
            and all(row.cell(corner - 1) for row in labelled)
        )
        return _Candidate(
            row=top,
            corner=corner,
            named=named,
            names=integers(map(top.cell, named)),
            below=[integers(map(row.cell, named)) for row in rest[:10]],
            labelled=labelled if is_cornered else [],
            is_worded=any(is_word(top.cell(column)) for column in self._columns),
        )

    def _sign(self, top: Row, given: Row, rest: list[Row]) -> Sign:
        found = self._candidate(top, rest)
        cells = [top.cell(column) for column in found.named]
        if not cells or any(map(is_gap, cells)):
            return Sign.NONE
        if not all(map(is_number, cells)):
            corner = len(list(takewhile(lambda cell: not cell, top.cells)))
            is_cornered = corner > 0 and all(row.cell(corner - 1) for row in rest)
            return Sign.SURE if is_cornered and not self.levels else Sign.NONE
        if self._is_quoted(given, rest[-1]):
            return Sign.SURE
        if self.levels:
            return self._later_sign(found)
        return max(self._first_sign(found), _sign_of_axis(top, rest, found.named))

    def _first_sign(self, top: _Candidate) -> Sign:
        names, below = top.names, top.below
        sign = _sign_of_numbers(names, below) if names else Sign.NONE
        is_default = names[:1] == [0] and (len(names) == 1 or counts(names))
        if is_default and (top.labelled or top.is_worded):
            return Sign.SURE
        if top.labelled and (
            self._columns[0] >= top.corner or identifies(top.labelled, top.corner)
        ):
            return Sign.SURE if sign is Sign.DOUBT or counts(names) else Sign.DOUBT
        if top.labelled:  # Its empty corner is a gap, or the mark of a header.
            return max(sign, Sign.FAINT)
        has_second_level = below[0] and len(below) > 1 and not any(below[1:])
        if _comes_in_runs(names) and (top.labelled or has_second_level or self._text_follows()):
            return Sign.DOUBT
        return sign

    def _later_sign(self, top: _Candidate) -> Sign:
        is_under_corner = not self.levels[0].cell(top.corner - 1)
        if not _has_repeats([*self._wide, *self.levels], top.named):
            is_next = top.row.line == self._next_line()
            return Sign.DOUBT if top.labelled and is_under_corner and is_next else Sign.NONE
        if top.labelled or top.is_worded:
            return Sign.SURE if top.names and is_under_corner else Sign.DOUBT
        if top.names and self._text_follows():
            return Sign.DOUBT
        is_last = top.names and not _has_repeats([*self.levels, top.row], top.named)
        return _sign_of_level(top.names, top.below) if is_last else Sign.NONE

    def _next_line(self) -> int:
        return max(row.line for row in self.levels) + 1

    def _text_follows(self) -> bool:
        """Whether a row of text lies between the first rows of numbers."""
        texts = [self._is_prose(row) for row in self.body[: MOST_LEVELS + 2]]
        return True in texts and False in texts[texts.index(True) :]

    def _is_quoted(self, top: Row, other: Row) -> bool:
        """Whether the numbers of `top` alone are written as text."""
        numbers = {column for column, cell in enumerate(top.cells) if is_number(cell)}
        if any(self._rows.delimiter in cell for cell in top.cells):
            return False
        return numbers <= self._rows.quoted(top) and self._columns[-1] not in self._rows.quoted(
            other
        )
