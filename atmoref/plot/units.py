"""Ticks in a unit that reads well.

Only the ticks are scaled. The numbers in the axes keep the data's unit, so that whatever else is
drawn there from the same product lines up.
"""

import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter

from atmoref.errors import warn

# For each unit, the smaller ones: (name, how many to the unit, the size below which it serves)
_SMALLER = {
    "m": (("mm", 1e3, 0.5), ("µm", 1e6, 5e-5)),
    "s": (("ns", 1e9, 1e-5), ("ps", 1e12, 5e-10), ("fs", 1e15, 5e-14)),
    "arcsec": (("mas", 1e3, 0.1),),
}
_PER = {"/(10 year)": " a decade", " s-1": "/s"}


class _Scaled(Formatter):
    def __init__(self, unit: str, scale: float) -> None:
        self.unit, self.scale = unit, scale

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{x * self.scale:z.9g}")

    def format_ticks(self, values: Any) -> list[str]:
        """Evenly spaced ticks share their number of decimals."""
        scaled = self.scale * np.asarray(values, float)
        steps = np.diff(scaled)
        if not steps.size or not np.allclose(steps, steps[0], atol=0.0) or abs(steps[0]) < 1e-7:
            return [self(value) for value in values]
        exact = (
            n for n in range(9) if np.abs(scaled.round(n) - scaled).max() < 1e-3 * abs(steps[0])
        )
        decimals = next(exact, 9)
        return [self.fix_minus(f"{value:z.{decimals}f}") for value in scaled]


def show_unit(axis: Axis, values: xr.DataArray, size: float) -> str:
    """Set the ticks for values of about this `size`, and return their unit in brackets."""
    unit = str(values.attrs.get("units", "1"))
    before = axis.get_major_formatter()
    if isinstance(before, _Scaled) and "1" not in (unit, before.unit) and before.unit != unit:
        warn(f"These axes hold values in {before.unit}, and the new ones are in {unit}.")
    name, per = re.findall(r"([^\s/]*)(.*)", unit)[0]
    smaller = () if values.name == "height" else _SMALLER.get(name, ())
    name, scale, _ = [(name, 1.0, 0.0), *(row for row in smaller if 0.0 < size < row[2])][-1]
    axis.set_major_formatter(_Scaled(unit, scale))
    if values.name == "opacity":
        return " (Np)"
    return "" if unit == "1" else f" ({name}{_PER.get(per, per)})"
