"""Result files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lowspan._results import SCALAR_FIELDS, Report

FORMAT_VERSION = 1


def write_result(stream: BinaryIO, path: Path, report: Report, arrays: Mapping[str, Any]) -> None:
    """Writes the format that `path` names to `stream`."""
    contents = {**arrays, **{name: getattr(report, name) for name in SCALAR_FIELDS}}
    contents["format_version"] = FORMAT_VERSION
    if path.suffix.lower() == ".mat":
        import scipy.io

        scipy.io.savemat(stream, contents, oned_as="column")
    else:
        np.savez(stream, **contents)
