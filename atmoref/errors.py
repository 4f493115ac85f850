"""What atmoref raises and warns with."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """A bad call or an unreadable input. The message names what was found and the fix."""


class NeedsOptionError(InputError):
    """A file leaves something open. A reader that lacks the option puts its own `advice`."""

    def __init__(self, problem: str, advice: str = "") -> None:
        super().__init__(f"{problem} {advice}".strip())
        self.problem = problem


class InputWarning(UserWarning):
    """An input was usable, but something had to be assumed or looks doubtful."""


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones."""
    names = list(known)
    close = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(names)}.")


def choose(what: str, name: object, table: Mapping[str, T]) -> T:
    """The row of `table` called `name`."""
    if not isinstance(name, str) or name not in table:
        raise unknown(what, name, table)
    return table[name]
