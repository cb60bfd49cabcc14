"""What pandas and R write gives the clean matrix, at once or by following the messages."""

import re
from dataclasses import replace

import numpy as np
import pytest

import table_cases
from lowspan._files.read import open_matrix
from lowspan._files.request import Request


def is_clean(a, clean):
    return a is not None and a.shape == clean.shape and np.allclose(a, clean, 1e-14, 0)


def advised(request, message, decimal):
    """The requests that a message offers. Only the file's owner knows its decimal mark."""
    if columns := re.findall(r"--skip-column (\d+)", message):
        yield replace(request, skip_columns=(*request.skip_columns, *columns))
    if "--header" in message and request.header is None:
        yield replace(request, header=True)
    if "--no-header" in message and request.header is None:
        yield replace(request, header=False)
    if "--decimal" in message and request.decimal is None:
        yield replace(request, decimal=decimal)


def route(path, clean, decimal, request=None, steps=3):
    """The kinds of message on the way to the clean matrix, or None if there is no such way."""
    notes = []
    request = replace(request or Request(print), note=notes.append)
    try:
        with open_matrix(path, request) as a:
            kind, message = "note", "\n".join(notes)
    except ValueError as error:
        a, kind, message = None, "refusal", str(error)
    if is_clean(a, clean):
        return []
    for following in advised(request, message, decimal) if steps else ():
        if (rest := route(path, clean, decimal, following, steps - 1)) is not None:
            return [kind, *rest]
    return None


def outcome(writer, seed, folder):
    path, clean, made = writer(np.random.default_rng(seed), folder)
    return route(path, clean, made.get("decimal", made.get("dec", "."))), path, made


def is_plain(made):
    """Whether the columns have words for names, and the marks and the index are the default."""
    is_named = made["columns"] in ("words", "V") and made.get("header", made.get("col_names"))
    has_index = made.get("row_names", made["index"] is True) and not made.get("names")
    is_default = made.get("sep", ",") in ",\t" and made.get("decimal", ".") == "."
    is_marked = made.get("quote", True) and made.get("index_label") is None
    return is_named and has_index and is_default and is_marked


@pytest.mark.parametrize(
    ("writer", "count"),
    [(table_cases.to_csv, 400), (table_cases.to_excel, 80), (table_cases.write_table, 250)],
    ids=["to_csv", "to_excel", "write.table"],
)
def test_no_file_is_misread_in_silence_and_advice_leads_to_the_matrix(writer, count, tmp_path):
    for seed in range(count):
        way, _, made = outcome(writer, seed, tmp_path)
        assert way is not None, (seed, made)
        assert not way or not is_plain(made), (seed, made)
