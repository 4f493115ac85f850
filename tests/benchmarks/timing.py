"""Timing two things side by side."""

import time
from dataclasses import dataclass

import numpy as np


@dataclass
class Result:
    work: str
    ratio: float
    detail: str
    must: float | None = None
    higher_is_better: bool = False

    @property
    def met(self):
        if self.must is None:
            return True
        return self.ratio >= self.must if self.higher_is_better else self.ratio <= self.must


def best_times(*functions, **options):
    """Each function's least time."""
    return all_times(*functions, **options).min(axis=1).tolist()


def all_times(*functions, rounds=7, before=lambda: None, warm=True):
    """Seconds, by function and round. They take turns, so that a busy spell slows them alike."""
    for function in functions if warm else ():
        before()
        function()  # compile, and warm the caches
    seconds = np.empty((len(functions), rounds))
    for turn in range(rounds):
        for i, function in enumerate(functions):
            before()
            start = time.perf_counter()
            function()
            seconds[i, turn] = time.perf_counter() - start
    return seconds
