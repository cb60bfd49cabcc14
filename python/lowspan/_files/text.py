"""The one place where bytes become text."""

import codecs
import gzip
import io
from pathlib import Path

from lowspan._files.limits import require_memory
from lowspan._files.request import Refusal

_COPIES = 6
"""How many times its own size a text takes in memory, until it has become numbers."""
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


def _contents(path: Path) -> bytes | bytearray:
    require_memory(_COPIES * path.stat().st_size, "its text")
    data = path.read_bytes()
    if not data.startswith(b"\x1f\x8b"):
        return data
    inflated = bytearray()
    with gzip.open(io.BytesIO(data)) as stream:
        while piece := stream.read(2**24):
            inflated += piece
            require_memory(_COPIES * len(inflated), "the start of its text")
    return inflated


def read_text(path: Path) -> str:
    """The text of a file, gzipped or not, with plain line ends."""
    text = _decoded(_contents(path)).replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise Refusal(f"line {line} has a zero byte, so it is damaged or is not text")
    return text
