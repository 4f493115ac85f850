"""Weather in NetCDF files, by CF standard name or the usual names, lazily."""

import math
from collections.abc import Hashable

import numpy as np
import xarray as xr

from atmoref.errors import InputError
from atmoref.files.datasets import Stored, is_netcdf
from atmoref.files.source import Source
from atmoref.inputs.positions import ELLIPSOID, POSITION_UNITS, SEA_LEVEL
from atmoref.inputs.units import conversion
from atmoref.inputs.weather.dataset import DERIVED, OTHER_HUMIDITIES, UNITS, is_our_flag
from atmoref.physics.constants import STANDARD_GRAVITY
from atmoref.readers.weather.names import REDUCED_PRESSURE, WEATHER_VOCABULARY
from atmoref.readers.weather.series import Options

_STANDARD_NAMES = {
    "surface_air_pressure": "pressure",
    "air_pressure": "pressure",
    "air_temperature": "temperature",
    "relative_humidity": "relative_humidity",
    "dew_point_temperature": "dew_point",
    "water_vapor_partial_pressure_in_air": "vapour_pressure",
    "specific_humidity": "specific_humidity",
    "atmosphere_mass_content_of_water_vapor": "pwv",
    "lwe_thickness_of_atmosphere_mass_content_of_water_vapor": "pwv",
    "tropopause_altitude": "tropopause_height",
    "latitude": "latitude",
    "longitude": "longitude",
    "height_above_reference_ellipsoid": "height",
    "height_above_mean_sea_level": "height",
    "altitude": "height",
    "surface_altitude": "height",
    "surface_geopotential": "height",
    "geopotential": "height",
}
_OROGRAPHY = ("orog", "z")
_CHUNK_VALUES = 2**19
_CHUNK_SIDE = 16  # cells of a grid: only those near antennas are ever read


recognises = is_netcdf


def read(source: Source, options: Options) -> list[xr.Dataset]:
    stored = Stored(source)
    with stored.opened() as dataset:
        return [_weather_in(dataset, stored, options)]


def _weather_in(dataset: xr.Dataset, stored: Stored, options: Options) -> xr.Dataset:
    """The variables that hold weather, under atmoref's names."""
    dataset = _with_time(dataset)
    names = _find_variables(dataset, options)
    variables = {role: dataset[name].variable.to_base_variable() for role, name in names.items()}
    for role, variable in variables.items():
        old, name = variable.attrs, str(names[role])
        unit = old.get("units") or WEATHER_VOCABULARY.unit_in(name, role)
        variable.attrs = {"source_name": name} | (
            {"units": unit, "source_units": unit} if unit else {}
        )
        if DERIVED in old:
            variable.attrs[DERIVED] = old[DERIVED]
        if role == "level_height" and "standard_name" in old:
            variable.attrs["standard_name"] = old["standard_name"]
        if role == "height":
            variables[role] = _as_height(variable, old)
    positions = {
        role: _load_position(variables.pop(role)) for role in POSITION_UNITS if role in variables
    }

    if "flag" in dataset.data_vars and is_our_flag(dataset["flag"].variable):
        variables["flag"] = dataset["flag"].variable
    dims = {dim for variable in (*variables.values(), *positions.values()) for dim in variable.dims}
    coords = {
        name: coord.variable
        for name, coord in dataset.coords.items()
        if name in dims and name not in names.values() and name not in UNITS
    }
    weather = xr.Dataset(variables, coords | positions)
    for coordinate in coords:
        weather[coordinate].encoding = {}
    weather.attrs = {"station": "", "time_source": "CF time, UTC"}
    sides = {dim: min(size, _CHUNK_SIDE) for dim, size in weather.sizes.items() if dim != "time"}
    chunks = {**sides, "time": max(1, _CHUNK_VALUES // max(1, math.prod(sides.values())))}
    for role in variables:
        weather[role] = stored.lazily(weather.variables[role], chunks)
    if "expver" in weather.dims:  # older ERA5 files hold each time in one of two versions
        weather = weather.reset_coords([n for n in positions if "expver" in weather[n].dims])
        weather = weather.max("expver", keep_attrs=True).set_coords(list(positions))
    return weather


def _with_time(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with its dimension of dates called ``time``."""

    def holds_dates(variable: xr.Variable) -> bool:
        kind = variable.dtype.kind
        return kind == "M" or (
            kind == "O" and variable.size > 0 and hasattr(variable.values.flat[0], "calendar")
        )

    dated = [n for n, v in dataset.variables.items() if v.ndim <= 1 and holds_dates(v)]
    dated.sort(
        key=lambda n: (dataset[n].ndim == 0, n != "valid_time", n != "time", n not in dataset.dims)
    )
    if not dated:
        if "time" in dataset.variables:
            raise InputError("Its time has no CF units, such as 'seconds since 2020-01-01'.")
        return dataset
    name = dated[0]
    times = dataset[name].to_numpy()
    dims = dataset[name].dims
    dataset = dataset.drop_vars([name, "time"], errors="ignore")
    if not dims:
        return dataset.expand_dims(time=times[None])
    dataset = dataset.rename_dims({dims[0]: "time"}) if dims[0] != "time" else dataset
    if times.dtype.kind == "M" and np.isnat(times).any():
        raise InputError(f"{np.isnat(times).sum()} of its times are missing.")
    return dataset.drop_vars(dims[:1], errors="ignore").assign_coords(time=times)


def _find_variables(dataset: xr.Dataset, options: Options) -> dict[str, Hashable]:
    chosen = WEATHER_VOCABULARY.chosen_columns(options.columns)
    found: dict[str, Hashable] = {}
    for role, column in chosen.items():
        if role not in UNITS or column not in dataset.variables:
            held = ", ".join(map(str, dataset.data_vars))
            raise InputError(
                f"There is no variable {column!r} to serve as {role}. It holds: {held}."
            )
        found[role] = column

    rivals: dict[str, list[tuple[tuple[int, int], str]]] = {}
    for name, variable in dataset.variables.items():
        meaning = _meaning(str(name), variable)
        if meaning is not None and meaning[0] not in found and name not in found.values():
            rivals.setdefault(meaning[0], []).append((meaning[1], str(name)))
    humidities = ("relative_humidity", *OTHER_HUMIDITIES)
    kept = next((role for roles in (found, rivals) for role in humidities if role in roles), None)
    for role, candidates in rivals.items():
        if role in humidities and role != kept:
            continue
        candidates.sort()
        if len(candidates) > 1 and candidates[0][0] == candidates[1][0]:
            raise InputError(
                f"Both {candidates[0][1]!r} and {candidates[1][1]!r} could be the {role}. Choose "
                f"with columns={{{role!r}: {candidates[0][1]!r}}} (--column "
                f"{role}={candidates[0][1]})."
            )
        found[role] = candidates[0][1]
    if not found.keys() - {"latitude", "longitude"}:
        raise InputError(
            f"It holds no weather that atmoref knows: {', '.join(map(str, dataset.data_vars))}. "
            "Name the variables with columns= (--column). Pressure must be the surface's, not at "
            "sea level."
        )
    return found


def _meaning(name: str, variable: xr.Variable) -> tuple[str, tuple[int, int]] | None:
    """A variable's role, and how sure that is: by standard name first, then by its own name."""
    if variable.dtype.kind not in "fiu":
        return None
    standard_name = str(variable.attrs.get("standard_name", ""))
    by_name = WEATHER_VOCABULARY.understand(name)
    role = _STANDARD_NAMES.get(standard_name) or ("height" if name in _OROGRAPHY else None)
    if (
        role is None
        and standard_name in ("", "unknown", "height", "geopotential_height")
        and by_name
        and by_name.role in UNITS
    ):
        role = by_name.role
    described = f"{name} {variable.attrs.get('long_name', '')}".replace("_", " ")
    if role is None or (
        role == "pressure" and (REDUCED_PRESSURE.search(described) or variable.dims == (name,))
    ):
        return None
    # Climate models attach height = 2 m, the sensor's above the ground, to their variables.
    above_ground = standard_name == "height" or variable.attrs.get("axis") == "Z"
    if role == "height" and above_ground:
        return None
    rank = by_name.rank if by_name and by_name.role == role else 9
    return role, (standard_name not in _STANDARD_NAMES, rank)


def _as_height(variable: xr.Variable, attrs: dict) -> xr.Variable:
    unit = str(variable.attrs.get("units", "m"))
    described = " ".join(str(attrs.get(key, "")) for key in ("standard_name", "long_name", "units"))
    datum = attrs.get("datum")
    if "ellipsoid" in described.lower():
        datum = ELLIPSOID
    elif any(
        word in described.lower().replace("_", " ")
        for word in ("sea level", "altitude", "geopotential")
    ):
        datum = SEA_LEVEL
    if conversion(unit, "m") is None and "2" in unit:  # geopotential, in m²/s²
        variable = variable.isel(time=0, missing_dims="ignore")
        variable, unit, datum = variable.astype(float) / STANDARD_GRAVITY, "m", SEA_LEVEL
    variable.attrs = {"units": unit} | ({"datum": datum} if datum in (ELLIPSOID, SEA_LEVEL) else {})
    return variable


def _load_position(variable: xr.Variable) -> xr.Variable:
    """A position in memory, without its time dimension if it stands still."""
    variable = variable.load()
    if (
        "time" in variable.dims
        and variable.size
        and bool((variable == variable.isel(time=0)).all())
    ):
        return variable.isel(time=0)
    return variable
