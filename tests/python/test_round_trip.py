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


@pytest.mark.parametrize(
    ("writer", "count"),
    [(table_cases.to_csv, 600), (table_cases.to_excel, 150), (table_cases.write_table, 400)],
    ids=["to_csv", "to_excel", "write.table"],
)
def test_no_file_is_misread_in_silence_and_advice_leads_to_the_matrix(writer, count, tmp_path):
    for seed in range(count):
        way, _, made = outcome(writer, seed, tmp_path)
        assert way is not None, (seed, made)
