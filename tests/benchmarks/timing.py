"""Timing two things side by side."""

import time
from dataclasses import dataclass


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


def best_times(*functions, rounds=7, before=lambda: None, warm=True):
    """Each function's least time. They take turns, so that a busy spell slows them alike."""
    for function in functions if warm else ():
        before()
        function()  # compile, and warm the caches
    best = [float("inf")] * len(functions)
    for _ in range(rounds):
        for i, function in enumerate(functions):
            before()
            start = time.perf_counter()
            function()
            best[i] = min(best[i], time.perf_counter() - start)
    return best
