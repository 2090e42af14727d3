"""The errors that people are meant to read."""

import difflib
from collections.abc import Iterable

DIVERGED = "training diverged"
"""How the reason begins for which a trial fails when its loss or its weights are no longer numbers."""


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the remedy."""


class RunError(RuntimeError):
    """Good input that could not be run to its end. The message says why."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or else lists them."""
    names = list(known)
    near = difflib.get_close_matches(word.lower(), names, n=1)
    if near:
        return f"Did you mean '{near[0]}'?"
    return f"Known: {', '.join(names)}." if names else "There are none."
