"""The scores of a PCA, as a table for a spreadsheet."""

import codecs
import csv
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

from numpy.typing import NDArray

from lowspan._files.choose import Labels

DELIMITERS = {".csv": ",", ".tsv": "\t"}
_FORMULA = re.compile(r"[\t\r\n]|[\s\x00-\x1f]*[-+=@＝＋－＠]")
_NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?", re.ASCII)
_INNER_FORMULA = re.compile(r"(?<=[,;\t\r\n])(?=[ \"]*[-+=@])")


def _inert(label: str) -> str:
    """A spreadsheet shows a cell that starts with an apostrophe as text."""
    if _NUMBER.fullmatch(label):
        return label
    # One that is set to another delimiter splits the label there, whatever its quotes.
    label = _INNER_FORMULA.sub("'", label)
    return f"'{label}" if _FORMULA.match(label) else label


def write_scores(
    stream: BinaryIO, path: Path, runs: Iterable[NDArray[Any]], rank: int, labels: Labels
) -> None:
    """`runs` are the rows of the scores, some at a time."""
    titles = [title for title, _ in labels]
    if not all(text.isascii() for _, column in [("", titles), *labels] for text in column):
        stream.write(codecs.BOM_UTF8)  # Without it, Excel takes the file for one in a code page.
    text = codecs.getwriter("utf-8")(stream, "replace")
    table = csv.writer(text, delimiter=DELIMITERS[path.suffix.lower()])
    table.writerow([*map(_inert, titles), *(f"PC{k + 1}" for k in range(rank))])
    rows = (row for run in runs for row in run)
    for row, *names in zip(rows, *(column for _, column in labels), strict=True):
        table.writerow([*map(_inert, names), *(str(value).strip("()") for value in row)])
