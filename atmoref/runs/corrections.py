"""The steps of ``atmoref correct``: read what the observations share, and correct each."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from atmoref.errors import InputError
from atmoref.files.source import output_path
from atmoref.inputs.weather.screening import screen_weather
from atmoref.observations.archive import (
    Task,
    as_table,
    carry_out,
    correct_archive,
    observation_paths,
)
from atmoref.runs.input_files import DESCRIBE_A_FILE, InputOptions, antennas_from, weather_from


def correct_files(
    observations: Sequence[str],
    output: str,
    inputs: InputOptions,
    *,
    weather: Sequence[str],
    profiles: Sequence[str],
    antennas: str | None,
    screen: bool,
    export: str | None,
    overwrite: bool,
    shard: tuple[int, int] | None,
    **options: Any,
) -> pd.DataFrame:
    """As `correct_archive`; but an `output` that ends in ``.nc`` is one observation's product."""
    sources = observation_paths(observations)
    single = output.endswith(".nc")
    if single and (len(sources) > 1 or shard):
        raise InputError(
            f"{output} can hold one observation. For several, or with --shard, name a folder."
        )
    if not weather and (screen or inputs.describes_weather()):
        if len(sources) > 1:
            raise InputError(
                "The options for reading or screening weather need --weather, or one observation."
            )
        weather = observations
    if weather:
        given = weather_from(weather, inputs, whole_grid=True)
        options["weather"] = screen_weather(given) if screen else given
    if antennas:
        options["antennas"] = antennas_from(antennas, inputs)
    elif inputs.describes_antennas():
        raise InputError(DESCRIBE_A_FILE)
    options["profiles"] = list(profiles) or None
    if not single:
        return correct_archive(
            observations, output, export=export, overwrite=overwrite, shard=shard, **options
        )
    task = Task(
        observation=sources[0],
        path=output_path(output),
        export=export,
        overwrite=overwrite,
        options=options,
    )
    return as_table([carry_out(task)])
