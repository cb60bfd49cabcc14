"""Warnings that point at the user's own line."""

import sys
import warnings


def warn(message: str, category: type[Warning] = UserWarning, *, topic: str | None = None) -> None:
    """A message whose text varies names its `topic`.

    Python shows a warning once for each line and text, unless a filter says otherwise. Messages on
    one topic count as one text, so a loop shows the first of them.
    """
    frame, level = sys._getframe(), 1
    ours = ("lowspan", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    # Python enters here what it will not show again, and clears it when the filters change.
    shown = frame.f_globals.setdefault("__warningregistry__", {})
    by_text, by_topic = ((key, category, frame.f_lineno) for key in (message, topic or message))
    if by_topic in shown:
        shown[by_text] = True
    warnings.warn(message, category, stacklevel=level)
    if shown.pop(by_text, False):
        shown[by_topic] = True
