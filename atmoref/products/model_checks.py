"""Whether the chosen models suit a call, and what more they need of its inputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from atmoref.errors import InputError, choose, warn
from atmoref.inputs.timeline import MJD_ZERO, day_of_year
from atmoref.physics.air.refractivity import RefractivityModel
from atmoref.physics.models.bending import BENDING_MODELS
from atmoref.physics.models.delay import DELAY_MODELS
from atmoref.physics.profiles.atmosphere import Atmosphere
from atmoref.physics.scene_terms import DELAY_TERMS


def check_models(
    terms: Sequence[str],
    bending_model: str,
    delay_model: str,
    atmosphere: Atmosphere,
    refractivity: RefractivityModel,
) -> None:
    choose("bending model", bending_model, BENDING_MODELS)
    row = choose("delay model", delay_model, DELAY_MODELS)
    if "opacity" in terms and refractivity.kind != "lines":
        raise InputError("opacity needs a frequency and a line-by-line model, such as mpm93.")
    if {"group_delay", "surface_group_refractivity"} & set(terms) and refractivity.kind == "user":
        raise InputError("group_delay needs dispersion, which a function N(P, T, e) does not give.")
    saastamoinen = atmosphere.zenith_delay == "saastamoinen" and set(terms) & DELAY_TERMS.keys()
    if refractivity.kind == "optical" and (row.radio_only or saastamoinen):
        name = delay_model if row.radio_only else "saastamoinen"
        raise InputError(
            f"{name} is for the radio. With a wavelength, use the delay model raytrace."
        )
    if saastamoinen and atmosphere.measured_water:
        warn(
            "Saastamoinen's wet delay follows the humidity at the ground, so it ignores the "
            f"measured {atmosphere.measured_water}. Leave out zenith_delay (--zenith-delay) to use "
            "that."
        )
    if saastamoinen and delay_model in ("raytrace", "exponential"):
        raise InputError(
            f"Saastamoinen's zenith delays need a mapping function, such as gmf, not {delay_model}."
        )


def model_inputs(delay_model: str, labelled: Sequence[Any]) -> dict[str, xr.Variable]:
    """The solver's further inputs, from the first of the `labelled` arguments that has each."""
    inputs: dict[str, xr.Variable] = {}
    for name in DELAY_MODELS[delay_model].needs:
        holders = [item for item in labelled if name in getattr(item, "variables", item.coords)]
        if not holders:
            raise InputError(
                f"The delay model {delay_model} needs {name}, which the weather lacks."
            )
        if name == "time":
            inputs |= _seasons(holders[0]["time"])
        elif name != "longitude":  # which the solver has already
            inputs[name] = holders[0][name].variable.to_base_variable()
    return inputs


def _seasons(time: xr.DataArray) -> dict[str, xr.Variable]:
    if time.dtype.kind not in "MO":
        raise InputError(f"time holds {time.dtype}, but the delay model needs dates.")
    days = day_of_year(time)
    if time.dtype.kind == "M":
        mjd = (time.to_numpy() - np.datetime64(MJD_ZERO)) / np.timedelta64(1, "D")
    else:  # a climate model's calendar, where only the season has meaning
        mjd = 44238.0 + days
    return {"day_of_year": xr.Variable(time.dims, days), "mjd": xr.Variable(time.dims, mjd)}
