"""ATM's own answers for one layer, in whatever state it makes of each ground reading."""

import json
import sys
from pathlib import Path

import numpy as np

# hPa, K and percent
GROUNDS = [
    (1013, 303, 90), (950, 281, 40), (790, 265, 70), (555, 273, 30), (470, 236, 10), (290, 228, 30),
    (85, 200, 5), (52, 205, 1), (27, 215, 0.1), (8, 200, 0.1), (2, 200, 0.01),
]  # fmt: skip


def layer(tool, ground, gigahertz):
    """P, T and e; and for each frequency, N0 and N′ in ppm, and absorption in 1e-6 Np/m."""

    def number(result):
        return float(np.ravel(result["value"])[0])

    pressure, temperature, humidity = ground
    options = {"pressure": f"{pressure}mbar", "temperature": f"{temperature}K", "altitude": "0m"}
    options |= {"humidity": float(humidity), "dP": "1mbar", "dPm": 1.0, "dTem_dh": "0K/km"}
    tool.initAtmProfile(**options)
    first, second = tool.getProfile()[1]["value"][:2]
    tool.initAtmProfile(**options, maxAltitude=f"{max(first, 0) + 0.2 * second}m")
    assert tool.getNumLayers() == 1
    thickness, temperature, density, _, pressure = map(number, tool.getProfile()[1:6])
    rows = []
    for frequency in gigahertz:
        tool.initSpectralWindow(1, f"{frequency}GHz", "1kHz", "0GHz")
        flat = tool.getNonDispersiveDryPathLength(), tool.getNonDispersiveWetPathLength()
        lines = tool.getO2LinesPathLength(), tool.getDispersiveWetPathLength()
        absorbed = [
            get(0, 0, 0) for get in (tool.getAbsO2Lines, tool.getAbsDryCont, tool.getAbsTotalWet)
        ]
        paths = [sum(map(number, pair)) / thickness for pair in (flat, lines)]
        rows.append([1e6 * value for value in (*paths, sum(map(number, absorbed)))])
    return [pressure, temperature, 1e3 * density * temperature / 217], rows


if __name__ == "__main__":
    import casatools

    found = [layer(casatools.atmosphere(), ground, json.loads(sys.argv[1])) for ground in GROUNDS]
    Path("found.json").write_text(json.dumps(found))
