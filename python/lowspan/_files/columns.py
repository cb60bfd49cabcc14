"""What tables of text, sheets and Parquet files share: columns that are picked by their names."""

import re
from collections.abc import Sequence

from lowspan._files.request import Refusal, Request

INDEX_NAME = re.compile(r"#|no\.?|nr\.?|idx|index|row|id|.*[ _]id|unnamed: 0", re.IGNORECASE)
"""A first column of distinct whole numbers is skipped if it has such a name."""
LABEL_NAME = re.compile(
    r"(?:.*[ _])?(?:id|date|time|timestamp|year|label|class|target|category|group)", re.IGNORECASE
)
"""A column of numbers is kept with a note if it has such a name."""


def _positions(flag: str, given: Sequence[str], names: Sequence[str]) -> set[int]:
    columns = set()
    for name in given:
        if name and name in names:
            columns |= {column for column, other in enumerate(names) if other == name}
        elif name.isdecimal() and 1 <= int(name) <= len(names):
            columns.add(int(name) - 1)
        else:
            raise Refusal(
                f"{flag} is {name!r}, but must be a name in the header or a number from 1 to "
                f"{len(names)}"
            )
    return columns


def named_columns(request: Request, names: Sequence[str]) -> tuple[set[int], set[int]]:
    """The columns that the user has asked to skip, and to keep."""
    skipped = _positions("--skip-column", request.skip_columns, names)
    kept = _positions("--keep-column", request.keep_columns, names)
    if both := skipped & kept:
        raise Refusal(f"column {min(both) + 1} is named by both --skip-column and --keep-column")
    return skipped, kept


def skip_flag(column: int, names: Sequence[str]) -> str:
    """The flag that skips this column. A name comes before a number, so "01" gets past a "1"."""
    number = str(column + 1)
    while number in names:
        number = f"0{number}"
    return f"--skip-column {number}"


def note_kept(request: Request, name: str, doubt: str, flag: str) -> None:
    request.note(f"{name} is kept, though {doubt}; {flag} leaves it out")
