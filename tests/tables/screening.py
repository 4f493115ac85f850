"""What screening catches in real series with known faults."""

import numpy as np

import atmoref
from atmoref.physics.flags import usable
from tests.tables import markdown

TUCSON, KITT_PEAK, TOLOLO = (32.2, -111.0, 750), (31.96, -111.60, 2080), (-30.17, -70.81, 2200)


def _measured(path, station):
    weather = atmoref.read_weather(path, station=station)
    return weather.dropna("time", subset=["pressure", "temperature", "relative_humidity"])


def screening(folder):
    tucson = _measured(folder / "truth_gnss/SA46hr_2017.plt", TUCSON)
    kitt = _measured(folder / "truth_gnss/KITThr_2017.plt", KITT_PEAK)
    tololo = _measured(folder / "truth_gnss/CTIOgl_2015.plt", TOLOLO)
    below = tucson.reindex(time=kitt.time)
    carried = below.pressure * np.exp(-0.03416 * 1328 / (below.temperature - 0.00325 * 1328))
    error = abs(kitt.pressure.values - carried.values)
    too_cold = (kitt.temperature < below.temperature - 25).values
    dry = (kitt.relative_humidity == 0).values
    glitch = (abs(tololo.pressure - tololo.pressure.median()) > 15).values
    # With its humidity given as one number, the other sensors are judged alone.
    tololo_barometer = tololo.assign(relative_humidity=((), 30.0, {"units": "%"}))
    groups = [
        ("Tucson 2017, a clean year", tucson, slice(None)),
        ("Kitt Peak 2017: pressure over 20 hPa wrong", kitt, error > 20),
        ("Kitt Peak 2017: pressure 10 to 20 hPa wrong", kitt, (error > 10) & (error <= 20)),
        ("Kitt Peak 2017: pressure 5 to 10 hPa wrong", kitt, (error > 5) & (error <= 10)),
        ("Kitt Peak 2017: over 25 K colder than Tucson", kitt, too_cold),
        ("Kitt Peak 2017: humidity 0", kitt, dry),
        (
            "Kitt Peak 2017: none of these, pressure within 2 hPa",
            kitt,
            (error < 2) & ~too_cold & ~dry,
        ),
        ("Cerro Tololo 2015: humidity stuck at 100 %", tololo, slice(None)),
        (
            "Cerro Tololo 2015, without its hygrometer: pressure 15 hPa off",
            tololo_barometer,
            glitch,
        ),
        ("Cerro Tololo 2015, without its hygrometer: all others", tololo_barometer, ~glitch),
    ]
    rows = []
    for label, weather, chosen in groups:
        flagged = ~usable(atmoref.screen_weather(weather).flag.values[chosen])
        rows.append([label, flagged.size, flagged.sum(), f"{100 * flagged.mean():.2f} %"])
    return markdown(["Samples", "Count", "Flagged", "Share"], rows)


TABLES = [screening]
