"""The product: every term for an array of antennas."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from atmoref._version import __version__
from atmoref.labelled.antennas import reference_point, standard_antennas
from atmoref.labelled.positions import POSITION_UNITS
from atmoref.labelled.request import Request, run_request
from atmoref.labelled.stations import array_of, place_weather
from atmoref.labelled.terms import select_terms
from atmoref.labelled.weather import standard_weather
from atmoref.physics.atmosphere import Atmosphere

FORMAT_VERSION = 1


def compute(
    weather: xr.Dataset,
    antennas: xr.Dataset,
    zenith: Any,
    *,
    azimuth: Any = None,
    zenith_kind: str = "true",
    frequency: Any = None,
    wavelength: Any = None,
    atmosphere: Atmosphere | None = None,
    bending_model: str = "raytrace",
    delay_model: str = "raytrace",
    reference: str | tuple[float, float, float] | None = None,
    terms: str | Iterable[str] | None = None,
) -> xr.Dataset:
    """Bending, delay, and the curvature and height terms, for every time, antenna and angle.

    Bending is the true minus the observed zenith angle, and delay the excess path; both are
    positive. ``delay`` is an antenna's whole delay. ``height_delay + curvature_delay`` is what it
    has in excess of the reference point.

    Parameters
    ----------
    weather : xarray.Dataset
        From `read_weather` or `make_weather`. Dimensions other than ``time`` broadcast.
    antennas : xarray.Dataset
        From `read_antennas` or `make_antennas`.
    zenith : float, list or xarray.DataArray
        Degrees from each antenna's own vertical. A list makes the dimension ``zenith``; a
        DataArray broadcasts by its own dimensions.
    azimuth : float, list or xarray.DataArray, optional
        Degrees from north through east. Only the curvature term depends on it. Without it, each
        antenna has its own worst case, and curvature terms must not be differenced.
    zenith_kind : {"true", "observed"}
        Whether `zenith` is the unrefracted direction or the refracted one.
    frequency, wavelength : float, str or list, optional
        Hz and metres, or with a unit: ``"230 GHz"``, ``"550 nm"``. With neither, the result is
        for non-dispersive radio.
    atmosphere : Atmosphere, optional
        Settings of the model atmosphere.
    bending_model, delay_model : str
        The ray trace by default. ``atmoref models`` lists the others, with their ranges.
    reference : str or (latitude, longitude, height), optional
        An antenna's name or a position. The default, the antennas' mean vertical and mean
        height, moves when the list changes, so archives should name one.
    terms : list of str, optional
        The variables to compute. ``flag`` always comes with them.

    Returns
    -------
    xarray.Dataset
        Lazy, in chunks of about 8 MB a term. ``bending`` is in arcseconds and delays in metres.
        A bad weather sample is NaN, with the reason in ``flag``; an angle with no ray is NaN.
        Height and curvature terms are NaN more than 200 km from the reference.

    Notes
    -----
    The model is that of Mangum & Wallace (2015). The numerical error is under 0.1 mas and 5 µm
    up to 85°, and 1e-6 of the value beyond. The model's own error is centimetres of delay.

    Examples
    --------
    >>> import atmoref
    >>> weather = atmoref.make_weather(
    ...     pressure=555, temperature=270, relative_humidity=20, latitude=-23.03, height=5058.7
    ... )
    >>> antennas = atmoref.make_antennas(
    ...     ["centre", "low"],
    ...     latitude=[-23.03, -23.0],
    ...     longitude=[-67.755, -67.84],
    ...     height=[5058.7, 4620],
    ... )
    >>> product = atmoref.compute(weather, antennas, zenith=[45, 75], reference="centre")
    >>> product.height_delay.sel(antenna="low").values.round(4)
    array([0.1046, 0.2811])
    """
    request = Request(
        terms=select_terms(terms),
        zenith=zenith,
        azimuth=azimuth,
        zenith_kind=zenith_kind,
        frequency=frequency,
        wavelength=wavelength,
        atmosphere=atmosphere,
        bending_model=bending_model,
        delay_model=delay_model,
    )
    weather, antennas = standard_weather(weather), standard_antennas(antennas)
    position, description = reference_point(antennas, reference)
    weather = place_weather(weather, antennas, position)
    product = run_request(request, weather, antennas, array_of(weather, antennas, position))

    stated = [name for name in POSITION_UNITS if name in weather.variables]
    product = product.assign_coords(
        {f"station_{name}": weather[name].variable for name in stated}
        | {name: antennas[name].variable for name in POSITION_UNITS}
    )
    if "curvature_delay" in product and azimuth is None:
        product["curvature_delay"].attrs["comment"] += (
            " With no azimuth it is each antenna's worst case: do not difference it."
        )
    product.attrs = {
        "Conventions": "CF-1.11",
        "title": "Atmospheric refraction and delay",
        "source": f"atmoref {__version__}",
        "references": "Mangum & Wallace (2015), PASP 127, 74, arXiv:1411.1617",
        "atmoref_format_version": FORMAT_VERSION,
        "atmoref_version": __version__,
        **product.attrs,
        **{
            name: "from the weather"
            for name in ("lapse_rate", "tropopause_height")
            if name in weather
        },
        "delay_units": "m",
        "reference": description,
        **{
            f"reference_{name}": value for name, value in zip(POSITION_UNITS, position, strict=True)
        },
        "weather_files": weather.attrs.get("source_files", ""),
        "antenna_files": antennas.attrs.get("source_files", ""),
    }
    return product
