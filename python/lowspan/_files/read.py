"""Chooses a reader by the file's name."""

from pathlib import Path
from typing import Any

import numpy as np

from lowspan._files.matrix_market import read_matrix_market


def read_matrix(path: Path) -> Any:
    name = path.name.lower()
    try:
        if name.endswith(".npy"):
            return np.load(path, mmap_mode="r", allow_pickle=False)
        if name.endswith((".mtx", ".mtx.gz")):
            matrix = read_matrix_market(path)
            return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    except (ValueError, EOFError, OverflowError) as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    raise ValueError(f"cannot tell the format of {path} from its name; lowspan reads .npy and .mtx")
