"""Liebe's line-by-line Millimeter-wave Propagation Model, in its versions of 1989 and 1993.

Clear air only. Refractivity is N0 + N′ + i N″ ppm, and every line is summed at every frequency.
Within this module frequencies are in GHz, and ``theta`` is 300 K / T.
"""

import math

import numpy as np

from atmoref.physics.constants import (
    ABSORPTION,
    GROUP_EXCESS,
    SPEED_OF_LIGHT,
    VAPOUR_LIGHTNESS,
    Floats,
    Values,
)
from atmoref.physics.jit.compiled import BOOLEAN, floats, inlined, kernel, summing_helper
from atmoref.physics.jit.elementary import exp
from atmoref.physics.tables import columns_of

_GROUP_STEP = 1e-5  # GHz; a tenth of the narrowest line


@inlined
def _line_shape(
    centre: float, width: float, mixing: float, frequency: float
) -> tuple[float, float]:
    """Real and imaginary parts of the Van Vleck–Weisskopf shape with Rosenkranz's line mixing."""
    near, far = centre - frequency, centre + frequency
    near_square, far_square = near * near + width * width, far * far + width * width
    scale = frequency / (centre * near_square * far_square)
    real = (near + mixing * width) * far_square - (far + mixing * width) * near_square
    imaginary = (width - mixing * near) * far_square + (width - mixing * far) * near_square
    return scale * real, scale * imaginary


@summing_helper
def _oxygen_lines(
    lines: Floats, air: tuple, frequency: float, of_1993: bool
) -> tuple[float, float]:
    """N′ and N″ for each hPa of dry air."""
    dry, vapour, theta, log_theta = air
    scale, least_width = (1e-3, 1.5e-3) if of_1993 else (1e-4, 0.0)  # Zeeman splitting
    mixer = scale * (dry + vapour if of_1993 else dry) * exp(0.8 * log_theta)
    real = imaginary = 0.0
    for i in range(lines.shape[1]):
        strength = lines[1, i] * exp(lines[2, i] * (1.0 - theta))
        width = (
            scale
            * lines[3, i]
            * (dry * exp((0.8 - lines[4, i]) * log_theta) + 1.1 * vapour * theta)
        )
        width = math.sqrt(width * width + least_width * least_width)
        shape = _line_shape(
            lines[0, i], width, mixer * (lines[5, i] + lines[6, i] * theta), frequency
        )
        real += strength * shape[0]
        imaginary += strength * shape[1]
    common = 1e-3 * scale * theta**3
    # Line mixing can take the sum below zero between lines. The real part needs no such floor.
    return common * real, common * (0.0 if imaginary < 0.0 else imaginary)


@summing_helper
def _water_lines(lines: Floats, air: tuple, frequency: float, of_1993: bool) -> tuple[float, float]:
    """N′ and N″ for each hPa of vapour."""
    dry, vapour, theta, log_theta = air
    # The two tables have these columns the other way round.
    self_broadening, dry_exponent = (lines[4], lines[5]) if of_1993 else (lines[5], lines[4])
    scale, per_theta = 1e-3 if of_1993 else 1e-4, 1.0 / theta
    real = imaginary = 0.0
    for i in range(lines.shape[1]):
        strength = lines[1, i] * exp(lines[2, i] * (1.0 - theta))
        width = dry * exp(dry_exponent[i] * log_theta)
        width += self_broadening[i] * vapour * exp(lines[6, i] * log_theta)
        width *= scale * lines[3, i]
        doppler = 0.535 * width + math.sqrt(
            0.217 * width * width + (1.46e-6 * lines[0, i]) ** 2 * per_theta
        )
        shape = _line_shape(lines[0, i], doppler if of_1993 else width, 0.0, frequency)
        real += strength * shape[0]
        imaginary += strength * shape[1]
    common = 1e3 * scale * exp(3.5 * log_theta)
    return common * real, common * imaginary


@kernel(floats(2), floats(2), BOOLEAN, floats(2), floats(2))
def _refractivity(
    oxygen: Floats, water: Floats, of_1993: bool, states: Floats, out: Floats
) -> None:
    for i in range(states.shape[1]):
        pressure, theta, vapour, frequency = (
            states[0, i],
            300.0 / states[1, i],
            states[2, i],
            states[3, i],
        )
        dry, log_theta = pressure - vapour, math.log(theta)
        air = (dry, vapour, theta, log_theta)

        dry_real, dry_imaginary = _oxygen_lines(oxygen, air, frequency, of_1993)
        width = 5.6e-4 * (
            pressure * exp(0.8 * log_theta) if of_1993 else (dry + 1.1 * vapour) * theta
        )
        debye = 6.14e-5 * theta**2 * frequency / (frequency**2 + width**2)
        roll_off = 1.0 + (1.93e-5 if of_1993 else 1.2e-5) * frequency * math.sqrt(frequency)
        nitrogen = 1.4e-12 * dry * exp(3.5 * log_theta) * frequency / roll_off
        dry_real += 0.2588 * theta - debye * frequency
        dry_imaginary += debye * width + nitrogen

        wet_real, wet_imaginary = _water_lines(water, air, frequency, of_1993)
        wet_real += (0.239 + 4.163 * theta) * theta
        if not of_1993:  # whose continuum is a pseudo-line at 1780 GHz
            wet_real += 0.998e-6 * frequency**2 * (1.0 - 0.2 * theta) * exp(2.7 * log_theta)
            collisions = 3.57 * vapour * exp(7.5 * log_theta) + 0.113 * dry
            wet_imaginary += 1e-7 * frequency * collisions * theta**3

        # The hydrostatic part is the dry terms at the total density; the wet part is the rest.
        as_dense = pressure - VAPOUR_LIGHTNESS * vapour
        out[0, i], out[2, i] = as_dense * dry_real, as_dense * dry_imaginary
        out[1, i] = vapour * (wet_real - (1.0 - VAPOUR_LIGHTNESS) * dry_real)
        out[3, i] = vapour * (wet_imaginary - (1.0 - VAPOUR_LIGHTNESS) * dry_imaginary)


def mpm_parts(
    version: str,
    pressure: Values,
    temperature: Values,
    vapour: Values,
    frequency: Values,
    rows: int,
) -> Floats:
    """The `RefractivityModel.parts` of ``"mpm89"`` or ``"mpm93"``, for a frequency in Hz."""
    lines = columns_of(f"{version}_o2"), columns_of(f"{version}_h2o")

    def at(gigahertz: Values) -> Floats:
        states = np.array(
            np.broadcast_arrays(pressure, temperature, vapour, gigahertz), dtype=float
        )
        out = np.empty(states.shape)
        _refractivity(*lines, version == "mpm93", states.reshape(4, -1), out.reshape(4, -1))
        return out

    gigahertz = frequency * 1e-9
    centre = at(gigahertz)
    parts = [centre[:2]]
    if rows > GROUP_EXCESS:
        change = at(gigahertz + _GROUP_STEP)[:2] - at(gigahertz - _GROUP_STEP)[:2]
        parts.append(gigahertz * change / (2.0 * _GROUP_STEP))
    if rows > ABSORPTION:
        parts.append(centre[2:] * (4.0 * math.pi * frequency / SPEED_OF_LIGHT))
    return np.concatenate(parts)


def nearest_line(version: str, frequency: float) -> float:
    """How far `frequency` is from a line, in Hz."""
    centres = np.concatenate([columns_of(f"{version}_{gas}")[0] for gas in ("o2", "h2o")])
    return float(np.abs(centres * 1e9 - frequency).min())
