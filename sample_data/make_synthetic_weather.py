"""Write chajnantor_2025_synthetic.csv: a seeded year of invented weather, one row an hour.

Its means, spreads and daily cycle are set to resemble the APEX weather logs of 2025 and 2026.
No value in it is a measurement.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

HEADER = """\
# SYNTHETIC weather for Chajnantor, from make_synthetic_weather.py. Not measurements.
# latitude: -23.0057
# longitude: -67.7592
# height: 5105 m
"""


def synthetic_year(seed: int = 2025) -> str:
    # NumPy promises that this generator's stream never changes.
    random = np.random.RandomState(seed)
    time = pd.date_range("2025-01-01", "2025-12-31 23:00", freq="h")
    hour, day = time.hour.to_numpy(), time.day_of_year.to_numpy()

    def wander(hours: float) -> np.ndarray:
        """Noise of unit variance that stays correlated for so many hours."""
        memory = np.exp(-1.0 / hours)
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal(time.size))

    def cycle(value: np.ndarray, peak: float, period: float) -> np.ndarray:
        return np.cos(2 * np.pi * (value - peak) / period)

    summer, afternoon = cycle(day, 25, 365), cycle(hour, 17, 24)
    wet_season = np.exp(4.0 * (cycle(day, 30, 365) - 1.0))  # the Altiplanic winter
    moisture = wander(40)
    pressure = 555.0 + 0.5 * summer + 0.45 * cycle(hour, 2, 12) + 0.9 * wander(60)
    temperature = -2.5 + 2.8 * summer + 2.9 * afternoon + 1.6 * wander(30) + 0.4 * wander(2)
    humidity = 100 * expit(
        -1.25 + 2.3 * wet_season - 0.55 * cycle(hour, 14, 24) + moisture + 0.3 * wander(3)
    )
    pwv = np.exp(
        0.2 + 1.1 * wet_season + 0.25 * cycle(hour, 22, 24) + 0.5 * moisture + 0.35 * wander(20)
    )
    table = pd.DataFrame(
        {
            "time": time.strftime("%Y-%m-%dT%H:%MZ"),
            "pressure (hPa)": pressure.round(1),
            "temperature (degC)": temperature.round(2),
            "relative_humidity (%)": humidity.round(1),
            "pwv (mm)": pwv.round(2),
        }
    )
    # Real logs have faults: an outage, and a hygrometer that overshoots in fog.
    table.iloc[4000:4030, 1:] = np.nan
    table.loc[humidity > 98.0, "relative_humidity (%)"] = 101.0
    return HEADER + table.to_csv(index=False, lineterminator="\n")


if __name__ == "__main__":
    Path(__file__).with_name("chajnantor_2025_synthetic.csv").write_text(synthetic_year())
