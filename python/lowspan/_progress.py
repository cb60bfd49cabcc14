"""The `progress` keyword: a bar, or the user's callback."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np


class Progress(NamedTuple):
    """The state of a run after a block. Errors are running estimates in the Frobenius norm."""

    rank: int
    max_rank: int
    error: float
    rel_error: float


ProgressOption = bool | Callable[[Progress], object] | None
Observer = Callable[[int, int, float, float], bool]


def observer(progress: ProgressOption, stack: ExitStack) -> Observer | None:
    """What the compiled module calls after each block; it returns whether to go on."""
    if progress is None or progress is False:
        return None
    if progress is True:
        return stack.enter_context(_bar())
    if callable(progress):
        return lambda *state: not _is_false(progress(Progress(*state)))
    raise TypeError(f"progress is {progress!r}, but must be True, False, None or a callable")


def _is_false(answer: object) -> bool:
    return isinstance(answer, bool | np.bool_) and not answer


@contextmanager
def _bar() -> Iterator[Observer]:
    from tqdm import tqdm

    layout = "rank {n} of at most {total} |{bar}| {elapsed}{postfix}"
    with tqdm(total=1, bar_format=layout, leave=False) as bar:

        def show(rank: int, max_rank: int, error: float, rel_error: float) -> bool:
            bar.total = max(max_rank, 1)
            bar.set_postfix_str(f"relative error {rel_error:.3g}", refresh=False)
            bar.update(rank - bar.n)
            return True

        yield show
