"""Seeded frames, saved with the options of pandas' writers and in the layouts of R's."""

import csv

import numpy as np
import pandas as pd

ENTRIES = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "rounded": lambda rng, shape: rng.uniform(-50, 50, shape).round(2),
    "counts": lambda rng, shape: rng.poisson(4, shape),
    "large": lambda rng, shape: rng.integers(-(10**6), 10**6, shape),
    "whole": lambda rng, shape: rng.poisson(4, shape).astype(float),
    "bits": lambda rng, shape: rng.integers(0, 2, shape),
}


def product(outer, inner, n, names=None):
    pairs = [(outer(i // 3), inner(i % 3)) for i in range(n)]
    return pd.MultiIndex.from_tuples(pairs, names=names)


def letter(i):
    return "abcdefghijklmnopqrstuvwxyz"[i]


INDEXES = {
    "default": lambda rng, n: pd.RangeIndex(n),
    "filtered": lambda rng, n: pd.Index(np.sort(rng.choice(9 * n, n, replace=False))),
    "shuffled": lambda rng, n: pd.Index(rng.permutation(n)),
    "words": lambda rng, n: pd.Index([f"cell{i}" for i in range(n)]),
    "dates": lambda rng, n: pd.date_range("2024-01-30", periods=n),
    "codes": lambda rng, n: pd.Index([f"{x:05}" for x in [7, *8 + rng.choice(9999, n - 1, False)]]),
    "joined": lambda rng, n: pd.Index([*range(3), *range(n)][:n]),
    "falling": lambda rng, n: pd.RangeIndex(n - 3, -3, -1),
    "times": lambda rng, n: pd.Index(np.arange(n) / 4),
    "word, number": lambda rng, n: product(letter, int, n),
    "number, word": lambda rng, n: product(lambda i: 2001 + i, letter, n),
    "number, number": lambda rng, n: product(lambda i: 10 * i, lambda i: i + 1, n),
    "word, word": lambda rng, n: product(letter, letter, n),
}
COLUMNS = {
    "default": pd.RangeIndex,
    "words": lambda n: pd.Index([f"{letter(i)}x" for i in range(n)]),
    "phrases": lambda n: pd.Index([f"mass, {i}" for i in range(n)]),
    "dates": lambda n: pd.date_range("2024-01-30", periods=n),
    "every third": lambda n: pd.RangeIndex(1, 3 * n, 3),
    "wavelengths": lambda n: pd.Index(400 + 2.5 * np.arange(n)),
    "years": lambda n: pd.RangeIndex(2015, 2015 + n),
    "word, word": lambda n: product(letter, letter, n),
    "word, number": lambda n: product(letter, int, n),
    "number, word": lambda n: product(lambda i: 2019 + i, letter, n),
    "number, number": lambda n: product(lambda i: 2019 + i, lambda i: i + 1, n),
}


def pick(rng, choices):
    choices = list(choices)
    return choices[rng.integers(len(choices))]


def random_frame(rng):
    """A frame, and the choices that made it."""
    made = {name: pick(rng, kinds) for name, kinds in KINDS.items()}
    has_pattern = "," in made["columns"] or made["columns"] in ("every third", "wavelengths")
    rows, columns = rng.integers(5, 40), rng.integers(4 if has_pattern else 2, 10)
    frame = pd.DataFrame(
        ENTRIES[made["entries"]](rng, (rows, columns)),
        INDEXES[made["index"]](rng, rows),
        COLUMNS[made["columns"]](columns),
    )
    if made["names"] in ("index", "both"):
        frame.index.names = ["site", "run"][: frame.index.nlevels]
    if made["names"] == "both":
        frame.columns.names = ["kind", "part"][: frame.columns.nlevels]
    return frame, made


KINDS = {
    "entries": ENTRIES,
    "index": INDEXES,
    "columns": COLUMNS,
    "names": [None, None, "index", "both"],
}


def to_csv(rng, folder):
    frame, made = random_frame(rng)
    separator = pick(rng, ",,;\t| ")
    options = {
        "sep": separator,
        "decimal": pick(rng, ".," if separator in ";\t" else "."),
        "header": pick(rng, [True, True, True, False]),
        "index": pick(rng, [True, True, False]),
        "index_label": pick(rng, [None, None, None, False]),
        "quoting": pick(rng, [csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL]),
        "float_format": pick(rng, [None, None, "%.17g", "%.17e"]),
        "lineterminator": pick(rng, ["\n", "\r\n"]),
        "encoding": pick(rng, ["utf-8", "utf-8-sig", "utf-16"]),
    }
    path = folder / pick(rng, ["a.csv", "a.txt", "a.csv.gz"])
    frame.to_csv(path, **options)
    return path, frame.to_numpy(float), made | options


def to_excel(rng, folder):
    frame, made = random_frame(rng)
    options = {
        "header": pick(rng, [True, True, True, False]),
        "index": frame.columns.nlevels > 1 or pick(rng, [True, True, False]),
        "merge_cells": pick(rng, [True, True, False]),
        "startrow": pick(rng, [0, 0, 2]),
        "startcol": pick(rng, [0, 0, 1, 3]),
        "sheet_name": pick(rng, ["Sheet1", "Données 2"]),
    }
    frame.to_excel(folder / "a.xlsx", engine="openpyxl", **options)
    return folder / "a.xlsx", frame.to_numpy(float), made | options


def r_text(a, rows, columns, sep, dec, quote, row_names, col_names):
    """What `write.table` writes. `col_names="NA"` leaves an empty corner, as `write.csv` does."""

    def name(text):
        return f'"{text}"' if quote else str(text)

    lines = [[*[name("")] * (col_names == "NA"), *map(name, columns)]] if col_names else []
    for label, row in zip(rows, a, strict=True):
        lines.append([name(label)] * row_names + [f"{x:.15g}".replace(".", dec) for x in row])
    return "".join(sep.join(line) + "\n" for line in lines)


def r_layout(rng):
    made = {
        "entries": pick(rng, ENTRIES),
        "index": pick(rng, ["counted", "filtered", "shuffled", "words"]),
        "columns": pick(rng, ["V", "V", "words", "years"]),
    }
    m, n = rng.integers(5, 40), rng.integers(2, 10)
    rows = INDEXES.get(made["index"], INDEXES["default"])(rng, m)
    columns = COLUMNS.get(made["columns"], lambda n: [f"V{i + 1}" for i in range(n)])(n)
    separator, row_names = pick(rng, " ,;\t"), pick(rng, [True, True, True, False])
    options = {
        "sep": separator,
        "dec": "," if separator == ";" else ".",
        "quote": pick(rng, [True, False]),
        "row_names": row_names,
        "col_names": pick(rng, [True, True, False, "NA" if row_names else True]),
    }
    a = ENTRIES[made["entries"]](rng, (m, n)).astype(float)
    return a, rows if made["index"] == "words" else rows + 1, columns, options, made


def write_table(rng, folder):
    a, rows, columns, options, made = r_layout(rng)
    (folder / "a.txt").write_text(r_text(a, rows, columns, **options))
    return folder / "a.txt", a, made | options
