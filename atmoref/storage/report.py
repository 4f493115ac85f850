"""What a write did."""

import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from atmoref.inputs.weather.plausibility import count_flags
from atmoref.physics.flags import Flag, usable
from atmoref.products.variables import TERMS


def describe_size(size: float) -> str:
    """Bytes, in the decimal unit that suits them."""
    power = min(max(int(math.log10(max(size, 1))) // 3, 1), 5)
    return f"{size / 1000**power:.1f} {' kMGTP'[power]}B"


@dataclass
class WriteReport:
    """What `write` did. Counts and ranges cover the files that it wrote, not those it kept."""

    written: list[Path] = field(default_factory=list)
    kept: list[Path] = field(default_factory=list)
    set_aside: list[Path] = field(default_factory=list)  # replaced files that were saved
    size: int = 0  # bytes
    samples: int = 0  # of ``flag``: one for each time and antenna
    usable: int = 0
    flags: Counter[Flag] = field(default_factory=Counter)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)

    def __repr__(self) -> str:
        wrote = f"{len(self.written)} file(s), {describe_size(self.size)}"
        return f"WriteReport(wrote {wrote}; kept {len(self.kept)})"

    def note_block(self, name: Hashable, values: np.ndarray) -> None:
        if name == "flag" and values.dtype.kind in "iu":
            self.samples += values.size
            self.usable += int(np.count_nonzero(usable(values)))
            self.flags.update(count_flags(values))
        elif name in TERMS and values.size:
            low, high = values.min(), values.max()
            if math.isnan(low):  # only then is the slower reduction needed
                low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
            self._widen(str(name), float(low), float(high))

    def add(self, other: "WriteReport") -> None:
        self.written += other.written
        self.kept += other.kept
        self.set_aside += other.set_aside
        self.size += other.size
        self.samples += other.samples
        self.usable += other.usable
        self.flags.update(other.flags)
        for name, (low, high) in other.ranges.items():
            self._widen(name, low, high)

    def _widen(self, name: str, low: float, high: float) -> None:
        old_low, old_high = self.ranges.get(name, (low, high))
        self.ranges[name] = float(np.fmin(low, old_low)), float(np.fmax(high, old_high))
