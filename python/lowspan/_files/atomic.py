"""Writes that either finish or leave the old file or folder as it was."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def require_writable(path: Path) -> None:
    """Fails before a long run, where the write after it would."""
    folder = path.resolve().parent
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file to write")
    if not folder.is_dir():
        raise ValueError(f"cannot write {path}: the folder {folder} does not exist")
    needed = [path, folder] if path.is_file() else [path if path.exists() else folder]
    if not all(os.access(place, os.W_OK) for place in needed):
        raise ValueError(f"cannot write {path}: permission denied")


@contextmanager
def _failures_named(path: Path) -> Iterator[None]:
    """The system's errors speak of the partial file, of which the user knows nothing."""
    try:
        yield
    except OSError as error:
        if error.strerror is None:
            raise
        raise OSError(f"cannot write {path}: {error.strerror}") from error


def _partial_name(target: Path) -> str:
    """A process's id would not do, since a container that is restarted after a kill reuses it."""
    stem = os.fsencode(target.name)[:100].decode(errors="ignore")  # Names are limited in bytes.
    return f".{stem}.{secrets.token_hex(6)}.part"


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` once the block has ended without an error."""
    if path.exists() and not path.is_file():  # a pipe or a device
        with path.open("wb") as stream:
            yield stream
        return
    target = path.resolve()
    partial = target.with_name(_partial_name(target))
    try:
        with _failures_named(path):
            with partial.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, partial)
            partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _move_files(source: Path, target: Path) -> None:
    for file in sorted(source.iterdir()):
        file.replace(target / file.name)


def _publish(partial: Path, target: Path) -> None:
    for file in partial.iterdir():
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())
        if (target / file.name).is_dir():
            raise ValueError(f"cannot write {target / file.name}: it is a folder")
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.rename(target)
        return
    try:
        _move_files(partial, target)
    except (KeyboardInterrupt, SystemExit):
        _move_files(partial, target)  # Old and new files must not be left side by side.
        raise


@contextmanager
def filling(path: Path) -> Iterator[Path]:
    """An empty folder whose files appear in `path` once the block has ended without an error.

    A folder that exists keeps its files of other names.
    """
    target = path.resolve()
    with _failures_named(path):
        # Files can be renamed only within one file system, and `path` may be a mount point.
        nearest = next(place for place in (target, *target.parents) if place.exists())
        if not nearest.is_dir():
            raise ValueError(f"cannot write the folder {path}: {nearest} is a file")
        partial = nearest / _partial_name(target)
        try:
            partial.mkdir()
            yield partial
            _publish(partial, target)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
