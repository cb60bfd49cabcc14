"""The one place where bytes become text."""

import codecs
import gzip
import os
from pathlib import Path

from lowspan._core import memory_limit
from lowspan._files.limits import require_memory
from lowspan._files.request import Refusal

_COPIES = 6
"""How many times its own size a text takes in memory, until it has become numbers."""
_SAMPLED_SHARE = 32
"""A gzipped text's size is projected from its start, once that is this share of the limit."""
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _decoded(data: bytes | bytearray) -> str:
    """Numbers are ASCII in every code page, so taking one for another can only spoil labels."""
    encoding = _encoding(bytes(data[:200]))
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")


def _inflated(path: Path, size: int) -> bytearray:
    """Gives up as soon as the start shows that the whole will not fit."""
    inflated, most = bytearray(), memory_limit() // _COPIES
    with path.open("rb") as packed, gzip.open(packed) as stream:
        # The last four bytes are the size of the last member, modulo 2^32.
        stated = int.from_bytes(os.pread(packed.fileno(), 4, max(size - 4, 0)), "little")
        while piece := stream.read(2**22):
            inflated += piece
            expected = len(inflated)
            if expected > most // _SAMPLED_SHARE:
                projected = expected * size // packed.tell()
                agrees = abs((projected - stated + 2**31) % 2**32 - 2**31) < projected // 20
                if agrees or expected > stated:
                    expected = projected
            require_memory(_COPIES * expected, f"its text of about {expected / 1e9:.3g} GB")
    return inflated


def _contents(path: Path) -> bytes | bytearray:
    size = path.stat().st_size
    require_memory(_COPIES * size, f"its text of {size / 1e9:.3g} GB")
    with path.open("rb") as stream:
        is_packed = stream.read(2) == b"\x1f\x8b"
    return _inflated(path, size) if is_packed else path.read_bytes()


def read_text(path: Path) -> str:
    """The text of a file, gzipped or not, with plain line ends."""
    text = _decoded(_contents(path)).replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise Refusal(f"line {line} has a zero byte, so it is damaged or is not text")
    return text
