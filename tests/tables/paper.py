"""The paper's claims, and the errors of its approximations."""

import numpy as np

import atmoref
from atmoref import formulas
from atmoref.physics.earth.gravity import GRAVITY_MODELS
from tests.common import DRY_HIGH, HUMID_LOW, alma_weather
from tests.slow_trace import LIGHTNESS, TwoLayer
from tests.tables import markdown

BEST = alma_weather(pressure=560, temperature=253.15, relative_humidity=0)
WORST = alma_weather(pressure=548, temperature=293.15, relative_humidity=100)
STANDARD = {
    "pressure": 1013.25,
    "temperature": 288.15,
    "relative_humidity": 60,
    "latitude": 45,
    "height": 0,
}
SITES = [
    atmoref.make_weather(**site, longitude=longitude, time="2026-04-15")
    for site, longitude in ((DRY_HIGH, -67.755), (HUMID_LOW, -53.0))
]


def verdict(holds):
    return "yes" if holds else "**no**"


def refractivity_differences():
    printed = {"best": (0.08, 0.13, 0.13, 0.13), "worst": (0.11, 0.76, 3.85, 6.42)}
    rows = []
    for (name, values), weather in zip(printed.items(), (BEST, WORST), strict=True):
        for gigahertz, value in zip((8, 230, 370, 950), values, strict=True):
            lines = [
                atmoref.refractivity(weather, model=m, frequency=1e9 * gigahertz)
                for m in ("mpm89", "mpm93")
            ]
            percent = [float(100 * (n - atmoref.refractivity(weather)) / n) for n in lines]
            rows.append(
                [
                    name,
                    gigahertz,
                    value,
                    *(f"{p:+.3f}" for p in percent),
                    f"{abs(percent[0]) - value:+.2f}",
                ]
            )
    return markdown(
        ["Weather", "GHz", "Printed, %", "`mpm89`", "`mpm93`", "Size of `mpm89` minus printed"],
        rows,
    )


def _refractivity_claims():
    models = ("rueger", "smith_weintraub", "brussaard_watson")
    values = np.array([[atmoref.refractivity(w, model=m) for m in models] for w in (BEST, WORST)])
    spread = 100 * np.max(np.ptp(values, axis=1) / values[:, 0])
    yield "The three closed forms agree at ALMA", "0.1 %", f"{spread:.3f} %", verdict(spread < 0.1)
    at_45 = atmoref.bending(BEST, 45, model="plane_parallel", zenith_kind="observed")
    constant = float(280 * at_45 / atmoref.refractivity(BEST))
    yield (
        "Refraction constant for 280 ppm",
        "57.75″",
        f"{constant:.2f}″",
        verdict(abs(constant - 57.75) < 0.01),
    )
    kelvin = np.linspace(243.15, 293.15, 201)
    gap = [
        formulas.saturation_pressure(p, kelvin, model="power_law")
        - formulas.saturation_pressure(p, kelvin)
        for p in (600, 1200)
    ]
    yield (
        "Power law minus Buck, −30 to 20 °C",
        "±0.2 hPa",
        f"{np.min(gap):+.2f} to {np.max(gap):+.2f} hPa",
        verdict(np.abs(gap).max() < 0.2),
    )
    for name, site in (("temperate", STANDARD), ("tropical", HUMID_LOW)):
        air = TwoLayer(**site)
        tau = float(air.air(11000)[1]) / air.temperature
        w = (
            air.beta
            / (air.gamma - air.beta)
            * LIGHTNESS
            * air.vapour
            / air.pressure
            * (1 - tau ** (air.gamma - air.beta))
        )
        yield (
            f"The term W of the pressure law, {name} air",
            "≲ 0.003",
            f"{w:.4f}",
            verdict(w < 0.003),
        )
    gravity = np.array([formulas.gravity(np.arange(91), 25, model=m) for m in GRAVITY_MODELS])
    spread = 100 * np.max(np.ptp(gravity, axis=0) / gravity[0])
    yield "The gravity formulas agree", "0.015 %", f"{spread:.4f} %", verdict(spread < 0.015)


def _bending_and_delay_claims():
    errors = [atmoref.compare_models(site, np.arange(0, 86)) for site in SITES]
    for model in ("tan_series", "yan"):
        worst = max(float(abs(e.bending.sel(model=model, zenith=slice(75))).max()) for e in errors)
        yield (
            f"1″ to 75°: `{model}`, worse of the two sites below",
            "1″",
            f"{worst:.3f}″",
            verdict(worst < 1),
        )
    standard = atmoref.make_weather(**STANDARD)
    for zenith, printed in ((50, 4), (80, 60)):
        spread = 1e3 * np.ptp(
            [atmoref.delay(standard, zenith, model=m) for m in ("marini", "chao", "lanyi")]
        )
        yield (
            f"Marini, Chao and Lanyi differ at {zenith}°, temperate air",
            f"up to {printed} mm",
            f"{spread:.1f} mm",
            verdict(spread < printed),
        )
    for name, humidity in (("dry", 0), ("tropical", 90)):
        site = atmoref.make_weather(**HUMID_LOW | {"relative_humidity": humidity})
        error = abs(float(atmoref.delay(site, 84, model="lanyi") / atmoref.delay(site, 84)) - 1)
        yield (
            f"Error of Lanyi's form at 84°, {name} air",
            "0.02 %",
            f"{100 * error:.4f} %",
            verdict(error < 2e-4),
        )
    for height in (12, 8):
        microns = 1e6 * float(formulas.curvature_delay(1, 2000, 45, scale_height=1e3 * height))
        yield (
            f"Curvature term for 2 km at 45°, scale height {height} km",
            "5 N₀ µm",
            f"{microns:.1f} N₀ µm",
            verdict(round(microns) == 5),
        )
    vla = atmoref.make_weather(
        pressure=790, temperature=285, relative_humidity=0, latitude=34.08, height=2124
    )
    antenna = atmoref.make_antennas("a", latitude=34.08, longitude=0, height=2125)
    traced = -1e3 * float(
        atmoref.compute(vla, antenna, 0, reference=(34.08, 0, 2124)).height_delay[0]
    )
    formula = -1e3 * float(formulas.height_delay(790, 1))
    yield (
        "Height term for 1 m at 790 hPa",
        "0.228 mm",
        f"{formula:.3f} mm (ray trace, dry: {traced:.3f})",
        verdict(abs(formula - 0.228) < 0.002),
    )


def other_claims():
    return markdown(
        ["Claim", "Printed", "Computed", "Reproduced"],
        [*_refractivity_claims(), *_bending_and_delay_claims()],
    )


def _errors(term, models, scale, digits):
    angles = [45, 75, 80, 85]
    errors = [atmoref.compare_models(site, angles)[term] for site in SITES]
    three = [
        atmoref.compare_models(site, angles, atmosphere=atmoref.Atmosphere(tan_terms=3))[term]
        for site in SITES
    ]
    rows = []
    for label in models:
        chosen = three if "three" in label else errors
        values = np.concatenate([scale * e.sel(model=label.split("`")[1]).values for e in chosen])
        rows.append([label, *(f"{value:z.{digits}f}" for value in values)])
    return markdown(["Model", *(f"{site} {z}°" for site in ("dry", "humid") for z in angles)], rows)


def bending_errors():
    return _errors(
        "bending", ["`plane_parallel`", "`tan_series`", "`tan_series`, three terms", "`yan`"], 1, 3
    )


def delay_errors():
    models = (
        "plane_parallel",
        "exponential",
        "marini",
        "chao",
        "davis",
        "niell",
        "lanyi",
        "yan",
        "gmf",
    )
    return _errors("delay", [f"`{model}`" for model in models], 1e3, 1)


TABLES = [refractivity_differences, other_claims, bending_errors, delay_errors]
