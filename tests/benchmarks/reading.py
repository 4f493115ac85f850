"""Reading text."""

import tempfile
from pathlib import Path

import pandas as pd

import atmoref
from tests.benchmarks.timing import Result, best_times
from tests.common import alma_series


def write_csv(path, days):
    table = alma_series(days * 1440).reset_coords(drop=True).to_dataframe().round(2)
    table.columns = ["pressure (hPa)", "temperature (K)", "humidity (%)"]
    with path.open("w") as file:
        file.write("# latitude: -23.03\n# longitude: -67.755\n# height: 5058.7\n")
        table.to_csv(file, date_format="%Y-%m-%dT%H:%M:%S")
    return path


def csv_year():
    with tempfile.TemporaryDirectory() as folder:
        year, quarter = (
            write_csv(Path(folder, "year.csv"), 365),
            write_csv(Path(folder, "quarter.csv"), 91),
        )
        ours, theirs, part = best_times(
            lambda: atmoref.read_weather(year),
            lambda: pd.read_csv(year, skiprows=3, parse_dates=["time"]),
            lambda: atmoref.read_weather(quarter),
            rounds=3,
        )
    detail = f"{ours:.2f} s against {theirs:.2f} s; a quarter of the file takes {part:.2f} s"
    return Result(
        "a year of one-minute CSV: times pandas.read_csv", ours / theirs, detail, 3, False
    )
