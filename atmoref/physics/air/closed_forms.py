"""Closed formulas for the phase refractivity of moist air, in ppm.

Each takes the total pressure, the temperature and the vapour pressure. Optical ones also use the
vacuum wavelength in metres, which may be complex.
"""

from atmoref.physics.constants import ZERO_CELSIUS, Values


def rueger(pressure: Values, temperature: Values, vapour: Values, _: Values = None) -> Values:
    """The "best average" of Rüeger (2002), for 375 ppm of CO₂; M&W section 3.1.4."""
    return (77.6890 * pressure + (375463.0 / temperature - 6.3938) * vapour) / temperature


def smith_weintraub(
    pressure: Values, temperature: Values, vapour: Values, _: Values = None
) -> Values:
    """Smith & Weintraub (1953). Of the two forms that M&W print, which differ, the second."""
    return (77.6 * pressure + (3.776e5 / temperature - 12.8) * vapour) / temperature


def brussaard_watson(
    pressure: Values, temperature: Values, vapour: Values, _: Values = None
) -> Values:
    """Brussaard & Watson (1995); M&W section 3.1.4."""
    return (77.6 * pressure + (3.75e5 / temperature - 5.6) * vapour) / temperature


def birch(pressure: Values, temperature: Values, vapour: Values, wavelength: Values) -> Values:
    """Birch & Downs (1993); M&W appendix A, with the total pressure where it prints the dry."""
    per_micron2 = (1e-6 / wavelength) ** 2
    standard = 83.4305 + 24062.94 / (130.0 - per_micron2) + 159.99 / (38.9 - per_micron2)
    imperfection = (1.0 + (3.25602 - 0.00972 * temperature) * pressure * 1e-6) / 1.00047
    density = pressure / 1013.25 * 288.15 / temperature * imperfection
    return standard * density - vapour * (37.345 - 0.401 * per_micron2) * 1e-3


def ciddor(pressure: Values, temperature: Values, vapour: Values, wavelength: Values) -> Values:
    """Ciddor (1996), Appl. Opt. 35, 1566, for 450 ppm of CO₂."""
    w = (1e-6 / wavelength) ** 2
    of_air = 5792105.0 / (238.0185 - w) + 167917.0 / (57.362 - w)
    of_water = 1.022 * (295.235 + w * (2.6422 + w * (-0.032380 + 0.004028 * w)))
    t, x, pascals_per_kelvin = (
        temperature - ZERO_CELSIUS,
        vapour / pressure,
        100.0 * pressure / temperature,
    )
    virial = 1.58123e-6 - 2.9331e-8 * t + 1.1043e-10 * t**2
    virial = virial + (5.707e-6 - 2.051e-8 * t) * x + (1.9898e-4 - 2.376e-6 * t) * x**2
    compressibility = 1.0 - pascals_per_kelvin * (
        virial - pascals_per_kelvin * (1.83e-11 - 0.765e-8 * x**2)
    )
    air = (1.0 - x) * 288.15 / 101325.0 * 0.9995922115
    water = x * 0.018015 / (8.314472 * 0.00985938)
    return 0.01 * (of_air * air + of_water * water) * pascals_per_kelvin / compressibility


def iag1999(pressure: Values, temperature: Values, vapour: Values, wavelength: Values) -> Values:
    """The closed formula of the IAG's 1999 resolution, which SLALIB uses."""
    per_micron2 = (1e-6 / wavelength) ** 2
    standard = 287.6155 + per_micron2 * (1.62887 + 0.01360 * per_micron2)
    return (standard * ZERO_CELSIUS / 1013.25 * pressure - 11.2684 * vapour) / temperature
