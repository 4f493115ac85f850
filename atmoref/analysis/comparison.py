"""Every model against the ray trace."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import xarray as xr

from atmoref.analysis.users_models import UsersModels, by_name, error_of
from atmoref.errors import InputError
from atmoref.inputs.angles import zenith_from
from atmoref.inputs.arguments import Angles, Numbers
from atmoref.inputs.weather.dataset import checked_atmosphere
from atmoref.physics.air.refractivity import REFRACTIVITY_MODELS
from atmoref.physics.models.bending import BENDING_MODELS
from atmoref.physics.models.delay import DELAY_MODELS
from atmoref.physics.profiles.atmosphere import Atmosphere
from atmoref.products.aloft import over_stations
from atmoref.products.descriptions import marked
from atmoref.products.labelling import labelled_terms


class _Trial(NamedTuple):
    name: str
    terms: tuple[str, ...]
    atmosphere: Atmosphere
    bending_model: str = "raytrace"
    delay_model: str = "raytrace"


def compare_models(
    weather: xr.Dataset | None,
    zenith: Angles | None = None,
    *,
    elevation: Numbers | None = None,
    bending_model: UsersModels | None = None,
    delay_model: UsersModels | None = None,
    zenith_kind: str = "true",
    frequency: Numbers | None = None,
    wavelength: Numbers | None = None,
    atmosphere: Atmosphere | None = None,
    profiles: xr.Dataset | None = None,
) -> xr.Dataset:
    """Each model minus the ray trace, at the station, along a dimension ``model``.

    ``bending`` is in arcseconds and ``delay`` in metres. Each is NaN for a model that does not
    give it, and beyond the model's range. A refractivity model stands for the ray trace with that
    refractivity. Models that do not suit the call, such as ``niell`` for weather with no time,
    are left out, and the attribute ``left_out`` says why. The arguments are as in `compute`. With
    `profiles`, the truth is the ray trace through them, and the model ``two_layer`` is that
    through the two-layer atmosphere.

    Parameters
    ----------
    bending_model, delay_model : function, or dict of them by name, optional
        Your own models, which come first, under their functions' names. Their arguments are filled
        by name with NumPy arrays: ``zenith`` or ``elevation`` (degrees, of the `zenith_kind`),
        ``pressure`` (hPa), ``temperature`` (K), ``relative_humidity`` (percent), and any other
        variable of the weather. One that takes ``weather`` gets that Dataset, and DataArrays.
        They return positive arcseconds or metres.

    Examples
    --------
    >>> import atmoref
    >>> weather = atmoref.make_weather(
    ...     pressure=555, temperature=270, relative_humidity=20, latitude=-23.03, height=5058.7
    ... )
    >>> errors = atmoref.compare_models(weather, 75)
    >>> round(float(errors.delay.sel(model="plane_parallel")), 3)
    0.077
    >>> import numpy as np
    >>> def mine(zenith, pressure, temperature):
    ...     return 16.3 * pressure / temperature * np.tan(np.radians(zenith))
    >>> errors = atmoref.compare_models(weather, 45, bending_model=mine)
    >>> round(float(errors.bending.sel(model="mine")), 2)
    -0.38
    """
    atmosphere = checked_atmosphere(atmosphere)
    traced = dataclasses.replace(atmosphere, zenith_delay="atmosphere")
    weather, aloft = over_stations(weather, profiles)
    terms_of = functools.partial(
        labelled_terms,
        weather,
        zenith_from(zenith, elevation),
        aloft=aloft,
        zenith_kind=zenith_kind,
        frequency=frequency,
        wavelength=wavelength,
    )
    truth = terms_of(("bending", "delay"), atmosphere=traced)
    trials = [_Trial(name, ("bending",), traced, bending_model=name) for name in BENDING_MODELS]
    trials += [
        _Trial(name, ("delay",), traced if name == "exponential" else atmosphere, delay_model=name)
        for name in DELAY_MODELS
    ]
    trials += [
        _Trial(name, ("bending", "delay"), dataclasses.replace(traced, refractivity=name))
        for name, model in REFRACTIVITY_MODELS.items()
        if model.prepare is None  # the result must not depend on which extras are installed
    ]
    differences: dict[str, xr.Dataset] = {}
    built_in = {"two_layer", *BENDING_MODELS, *DELAY_MODELS, *REFRACTIVITY_MODELS}
    for term, models in (("bending", bending_model), ("delay", delay_model)):
        for name, function in by_name(models, term).items():
            own = differences.setdefault(
                f"your {name}" if name in built_in else name, truth * float("nan")
            )
            own[term] = error_of(name, function, weather, truth[term])
    left_out = [
        f"{name}: it needs an optional extra. Give it as the atmosphere's refractivity."
        for name, model in REFRACTIVITY_MODELS.items()
        if model.prepare is not None and name != truth.attrs["refractivity_model"]
    ]
    for name, terms, settings, bends, delays in trials:
        if name in ("raytrace", truth.attrs["refractivity_model"]):
            continue
        try:
            result = terms_of(terms, atmosphere=settings, bending_model=bends, delay_model=delays)
        except InputError as error:
            left_out.append(f"{name}: {error}")
            continue
        differences.setdefault(name, truth * float("nan")).update(result - truth[list(terms)])
    if aloft is not None and aloft.has_weather:
        surface = terms_of(("bending", "delay"), atmosphere=traced, aloft=None)
        differences["two_layer"] = (surface - truth).broadcast_like(truth)
    names = xr.DataArray(list(differences), dims="model", name="model")
    errors = xr.concat(
        list(differences.values()),
        names,
        data_vars="all",
        coords="minimal",
        compat="override",
        join="exact",
    )
    for key, variable in errors.items():
        variable.attrs = {
            "units": truth[key].attrs["units"],
            "long_name": f"{key} minus the ray trace's",
        }
    return marked(errors.assign_attrs(truth.attrs, left_out="\n".join(left_out)))
