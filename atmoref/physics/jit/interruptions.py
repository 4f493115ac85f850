"""How a signal reaches a compile.

Python raises a signal's exception in the main thread alone, and loses it if that is within one of
LLVM's callbacks. So a handler also leaves it here, where the compiler looks between its passes.
"""

from typing import NoReturn

RAISED: list[BaseException] = []


def interrupt(reason: BaseException) -> NoReturn:
    """Raise `reason` here, and in each thread that is compiling or waiting to."""
    RAISED.append(reason)
    raise reason
