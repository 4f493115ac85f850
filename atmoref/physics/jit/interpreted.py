"""Kernels as plain Python, for jobs too small to be worth compiling."""

import functools
import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np

# Like compiled code, these give NaN or infinity where Python's own would raise.
_MATH = types.SimpleNamespace(
    **vars(math)
    | {name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos", "atan2")}
)


@functools.cache
def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of `function` that calls the Python source of its helpers, at every depth."""
    names = {**function.__globals__, "math": _MATH}
    for name in function.__code__.co_names:
        if hasattr(names.get(name), "py_func"):
            names[name] = interpreted(names[name].py_func)
    return types.FunctionType(function.__code__, names, function.__name__)
