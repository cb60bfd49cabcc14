"""What the user has said about a file, and how a reader answers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

DROP_ADVICE = "give --missing drop to leave out the columns that have gaps"


@dataclass(frozen=True)
class Request:
    note: Callable[[str], None]
    """Is told whatever a reader skips or decides."""
    keys: Sequence[str] = ()
    flatten: bool = False
    header: bool | None = None
    decimal: str | None = None
    skip_columns: Sequence[str] = ()
    keep_columns: Sequence[str] = ()
    transpose: bool = False
    allow_missing: bool = False
    """Whether a missing value is read as NaN. Otherwise it is refused, with its place."""


class Refusal(ValueError):
    """A fault in a file, in words for the user."""


@contextmanager
def explaining(path: Path, kind: type[Exception] = ValueError) -> Iterator[None]:
    """Names the file in any error. Given a damaged one, libraries raise errors of every type."""
    try:
        yield
    except ImportError as error:
        if not isinstance(error, ModuleNotFoundError):  # as under a tight cap on address space
            raise ImportError(f"cannot load the library that reads {path}: {error}") from None
        raise ImportError(f"{path} needs {error.name}: pip install 'lowspan[files]'") from None
    except MemoryError as error:
        raise MemoryError(f"cannot read {path}: {str(error) or 'out of memory'}") from None
    except Refusal as error:
        raise kind(f"cannot read {path}: {error}") from None
    except Exception as error:
        raise kind(
            f"cannot read {path}: it is truncated, damaged or not in the format that its name "
            f"says ({str(error) or type(error).__name__})"
        ) from None
