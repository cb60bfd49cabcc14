"""The text of the keywords that the factorizations share, for their docstrings."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])

_KEYWORDS = {
    "rtol": "Stop when the error is at most this share of the matrix's norm.",
    "atol": "Stop when the error is at most this. With `rtol`, the looser of the two counts.",
    "variance": "The share of the squared norm to keep. It stands for rtol = √(1 − variance).",
    "rank": "A fixed rank instead of a tolerance. It is clamped to the shorter side.",
    "max_rank": "The largest rank that a tolerance may lead to.",
    "residual_tol": "Iterate until the residual of each vector, over the largest value, is at most "
    "this.",
    "missing": '"raise" (default), or "drop" to leave out the columns that have a NaN or a mask.',
    "norm": 'The norm of the tolerance and the error: "fro" (default) or "spectral".',
    "sampling": 'How each block is sampled: "auto" (default), "gaussian" or "krylov".',
    "power_iters": "The number of power steps for each Gaussian block; 0 by default.",
    "block_size": "The number of vectors in a block; chosen from the problem by default.",
    "seed": "The same seed and settings give the same result; 0 by default.",
    "overwrite": "Allow the matrix to be changed. That saves a copy only if its norm is so large "
    "or small that it has to be rescaled.",
    "threads": "The number of CPU threads; by default OMP_NUM_THREADS, or the processors that the "
    "affinity and a container's quota allow.",
    "progress": "True for a bar, or a function that gets a `Progress` and returns False to cancel.",
    "device": '"cpu", "cuda[:i]" or "opencl[:i]"; by default, where the matrix is.',
    "schedule": '"auto" (default), "sequential" for one queue, or "overlapped" for two.',
    "device_panels": "Factor the panels on the CUDA device instead of on the CPU.",
    "timeline": "The name of a file for a trace of the run, which Perfetto opens.",
    "comm": "An mpi4py communicator or a torch process group, if each process passes its own rows.",
}

_TARGET = (
    "Give a tolerance (`rtol`, `atol` or `variance`) or a `rank`. A tolerance that cannot be met\n"
    "gives the best result that was found, and a `ToleranceWarning`."
)


def lists_keywords(**own: str | None) -> Callable[[_Function], _Function]:
    """Puts the keywords into a function's docstring, before its example.

    `own` adds a keyword or replaces its text, and None leaves out one that does not apply.
    """
    added = {name: text for name, text in own.items() if name not in _KEYWORDS}
    entries = "\n".join(
        textwrap.fill(f"{name}: {text}", 92, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name, text in (added | _KEYWORDS | own).items()
        if text is not None
    )

    def complete(function: _Function) -> _Function:
        if function.__doc__:  # `python -OO` drops docstrings.
            function.__doc__ = inspect.cleandoc(function.__doc__).replace(
                "Example:", f"{_TARGET}\n\nKeyword Args:\n{entries}\n\nExample:"
            )
        return function

    return complete
