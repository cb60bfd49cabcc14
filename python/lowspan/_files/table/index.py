"""Which columns of a table label its rows, though they may hold numbers."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile

from lowspan._files.columns import INDEX_NAME
from lowspan._files.table.cells import counts, integers, is_number, reals, step
from lowspan._files.table.rows import Row, Rows

MOST_LEVELS = 4
"""Of an index or a header, as far as they have to be told from their values."""
_SAVED_INDEX = re.compile(r"Unnamed: 0(?:\.\d+)*")
"""What pandas calls an index that it has written and read back as a column."""


def _numbers(body: Sequence[Row], column: int) -> list[str]:
    return [row.cell(column) for row in body if is_number(row.cell(column))]


def _are_whole(body: Sequence[Row], column: int) -> bool:
    numbers = _numbers(body, column)
    return len(integers(numbers)) == len(numbers)


def _may_be_level(body: Sequence[Row], column: int) -> bool:
    """Whether it holds labels, whole numbers, or numbers that rise as times do."""
    if _are_whole(body, column):
        return True
    values = reals(_numbers(body, column))
    return len(values) > 3 and values == sorted(values)


def identifies(body: Sequence[Row], levels: int) -> bool:
    """Whether the first columns could be the levels of an index, and tell all rows apart."""
    is_unique = len({tuple(row.cells[:levels]) for row in body}) == len(body)
    return is_unique and all(_may_be_level(body, column) for column in range(levels))


def _margin(body: Sequence[Row]) -> int:
    """How many columns at the left are empty."""
    return min(len(list(takewhile(lambda cell: not cell, row.cells))) for row in body)


def unnamed_columns(header: Row, body: Sequence[Row]) -> int:
    """How many columns at the left the header leaves unnamed, as it does those of an index."""
    names = header.cells[: header.width()]
    count = len(list(takewhile(lambda cell: not cell, names)))
    levels = count - _margin(body)
    # One word may be a title that stands to the right.
    if levels > 1 and len(names) - count < 2 and not identifies(body, count):
        return 0
    # Among the labels of the rows, one level may have a name and the next none.
    for column in range(count, min(len(names) - 1, count + MOST_LEVELS)):
        if not names[column] and identifies(body, column + 1):
            return column + 1
        if _numbers(body, column):
            break
    return count


def quoted_names(rows: Rows, body: Sequence[Row]) -> int:
    """How many columns at the left are labels, or digits in quotes that the numbers do not have."""
    ends = [*body[:20], *body[-20:]]
    quoted = set.intersection(*(rows.quoted(row) for row in ends))
    margin, count = _margin(body), 0
    for column in range(margin, body[0].width()):
        numbers = _numbers(ends, column)
        if column in quoted and all(re.fullmatch(r"-?\d+", cell) for cell in numbers):
            count = column + 1
        elif numbers:
            return 0 if column in quoted else count
    return 0


def _named_below(levels: Sequence[Row], body: Sequence[Row]) -> int:
    """Under a header of several levels, pandas gives the names of the index a row of their own."""
    last = max(levels, key=lambda row: row.line)
    names = list(filter(None, levels[0].cells))
    has_levels = len(levels) > 2 or len(set(names)) < len(names)
    is_own_row = has_levels and last is not levels[0] and last.width() < body[0].width()
    return last.width() if is_own_row and identifies(body, last.width()) else 0


def _words_before_numbers(header: Row) -> tuple[int, list[str]]:
    """How many names come before the first that is a number, and the names from there on."""
    names = header.cells[: header.width()]
    words = len(list(takewhile(lambda name: not is_number(name), names)))
    return words, names[words:]


def _named_as_index(header: Row, body: Sequence[Row]) -> int:
    words, others = _words_before_numbers(header)
    numbers = integers(others)
    if numbers == list(range(max(len(numbers), 1))) and identifies(body, words):
        return words
    count = max(unnamed_columns(header, body), margin := _margin(body))
    if count == margin and INDEX_NAME.fullmatch(header.cell(margin)):
        cells = _numbers(body, margin)
        count += len(set(integers(cells))) == len(cells) > 0
    while _SAVED_INDEX.fullmatch(header.cell(count)) and _are_whole(body, count):
        count += 1
    return count


def index_columns(rows: Rows, levels: Sequence[Row], body: Sequence[Row]) -> range:
    """`levels` are the rows of the header, the main one first."""
    count = quoted_names(rows, body)
    if levels:
        count = max(count, _named_as_index(levels[0], body), _named_below(levels, body))
    return range(_margin(body), count)


def _is_ordered(body: Sequence[Row], columns: Sequence[int], labels: Sequence[int]) -> bool:
    """Whether the numbers rise within each group of labels, or are 0 to n − 1 in any order."""
    groups: dict[tuple[str, ...], list[list[float]]] = {}
    for row in body:
        key = tuple(map(row.cell, labels))
        groups.setdefault(key, []).append(reals(map(row.cell, columns)))
    firsts = sorted(first for group in groups.values() for key in group for first in key[:1])
    return counts(firsts) or all(group == sorted(group) for group in groups.values())


def _enumerates(values: Sequence[int]) -> bool:
    """Whether they go in equal steps, or count from 0 once or, as in joined frames, repeatedly."""
    is_counted = all(after in (0, before + 1) for before, after in pairwise(values))
    from_zero = is_counted and list(values[:3]) == [0, 1, 2][: len(values)]
    return from_zero or (len(values) > 2 and step(values) != 0)


def possible_index(header: Row | None, body: Sequence[Row], columns: Sequence[int]) -> list[int]:
    """Those of the matrix's `columns` that could as well be an index which has a name, or none."""
    words, others = _words_before_numbers(header) if header else (0, [])
    if others and all(map(is_number, others)) and columns[0] < words <= columns[-1]:
        return [column for column in columns if column < words]
    first = integers(cells := [row.cell(columns[0]) for row in body])
    has_codes = any(re.fullmatch(r"0\d+", cell) for cell in cells)
    is_index = len(columns) > 1 and len(first) > 1 and (has_codes or _enumerates(first))
    return _key_columns(body, columns) or list(columns[:is_index])


def _key_columns(body: Sequence[Row], columns: Sequence[int]) -> list[int]:
    """The first columns, if they tell the rows apart and are ordered or alone in being whole."""
    margin = _margin(body)
    ends = range(margin + 1, min(margin + MOST_LEVELS, columns[-1]) + 1)
    end = next((end for end in ends if identifies(body, end)), 0)
    levels = [column for column in columns if column < end and _numbers(body, column)]
    if len(body) < 2 or not levels:
        return []
    others = (column for column in columns if column >= end)
    stand_out = not any(_are_whole(body, column) for column in others)
    labels = [column for column in range(end) if column not in levels]
    return levels if stand_out or (len(body) > 3 and _is_ordered(body, levels, labels)) else []
