"""The keywords that all factorizations share. Types are checked here, and values in C++."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal, TypedDict

from lowspan import _core
from lowspan._checks import flag, integer, real
from lowspan._files.atomic import replacing, require_writable
from lowspan._progress import ProgressOption, observer


class _Goal(TypedDict, total=False):
    rtol: float | None
    atol: float | None
    variance: float | None
    rank: int | None
    max_rank: int | None


class Target(_Goal, total=False):
    progress: ProgressOption


class StreamOptions(_Goal, total=False):
    seed: int
    threads: int | None


class Options(Target, total=False):
    norm: Literal["fro", "spectral"]
    sampling: Literal["auto", "gaussian", "krylov"]
    power_iters: int
    block_size: int | None
    seed: int
    overwrite: bool
    threads: int | None
    device: Any
    schedule: Literal["auto", "sequential", "overlapped"]
    device_panels: bool
    timeline: str | os.PathLike[str] | None
    comm: Any
    residual_tol: float | None
    missing: Literal["raise", "drop"]


Converter = Callable[[str, Any], object]


def _clamped(bits: int) -> Converter:
    """Any count too large for C++ means the same as the largest that it can hold."""
    limit = 2 ** (bits - 2)
    return lambda name, value: max(-limit, min(integer(name, value), limit))


def _unsigned(name: str, value: Any) -> int:
    if not 0 <= integer(name, value) < 2**64:
        raise ValueError(f"{name} is {value}, but must be from 0 to 2**64 - 1")
    return int(value)


def _device(name: str, value: Any) -> str:
    if not isinstance(value, str) and type(value).__module__ != "torch":
        raise TypeError(f"{name} is {value!r}, but must be 'cpu', 'cuda[:i]' or 'opencl[:i]'")
    return str(value)


def _choice(name: str, value: Any) -> int:
    _, choices, _ = _core.keywords[name]
    if isinstance(value, str) and value in choices:
        return choices.index(value)
    fault = ValueError if isinstance(value, str) else TypeError
    raise fault(f"{name} is {value!r}, but must be one of {', '.join(map(repr, choices))}")


_CONVERTERS: dict[str, Converter] = {
    "real": real,
    "int32": _clamped(32),
    "int64": _clamped(64),
    "uint64": _unsigned,
    "flag": flag,
    "choice": _choice,
    "text": _device,  # No other keyword is free text.
}


@contextmanager
def _traced(options: _core.Options, path: Any) -> Iterator[None]:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"timeline is {path!r}, but must be the name of a file")
    require_writable(Path(path))
    text = _core.Text()
    options.trace(text)
    yield
    with replacing(Path(path)) as stream:
        stream.write(text.str().encode())


def native_options(
    keywords: Mapping[str, Any], stack: ExitStack, allowed: type = Options
) -> _core.Options:
    """The keywords but `comm`, as C++ takes them. None stands for the default.

    A progress bar is closed, and a timeline written, when `stack` is left.
    """
    options = _core.Options()
    for name, value in keywords.items():
        if name not in allowed.__annotations__:
            raise TypeError(
                f"unknown keyword {name!r}; there are {', '.join(allowed.__annotations__)}"
            )
        if value is not None and name in _core.keywords:
            kind, *_ = _core.keywords[name]
            setattr(options, name, _CONVERTERS[kind](name, value))
    options.observe(observer(keywords.get("progress"), stack))
    if (path := keywords.get("timeline")) is not None:
        stack.enter_context(_traced(options, path))
    return options
