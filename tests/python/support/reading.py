"""Reads a file as the command does."""

import numpy as np
import scipy.sparse

from lowspan._files.read import open_matrix
from lowspan._files.request import Request


def read_noted(path, *keys, **options):
    """The file's matrix as an array, and all that the reader has said about it."""
    notes = []
    with open_matrix(path, Request(notes.append, keys, **options)) as a:
        return a.toarray() if scipy.sparse.issparse(a) else np.array(a), "\n".join(notes)


def read(path, *keys, **options):
    return read_noted(path, *keys, **options)[0]
