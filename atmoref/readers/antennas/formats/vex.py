"""The ``$SITE`` block of a VEX schedule."""

import re

import numpy as np
import xarray as xr

from atmoref.errors import InputError, warn
from atmoref.files.source import Source
from atmoref.inputs.units import single_number
from atmoref.physics.earth.geodesy import Geodetic
from atmoref.readers.antennas.itrf import antennas_at


def recognises(source: Source) -> bool:
    return re.search(r"^\s*(VEX_rev\s*=|\$SITE\s*;)", source.head, re.MULTILINE) is not None


def read(source: Source, origin: Geodetic | None) -> xr.Dataset:
    text = re.sub(r"start_literal\(.*?end_literal\(.*?;", "", source.text(), flags=re.DOTALL)
    text = re.sub(r'"[^"\n]*"|\*.*', "", text)
    sites: dict[str, dict[str, str]] = {}
    block = site = ""
    for statement in map(str.strip, text.split(";")):
        if statement.startswith("$"):
            block, site = statement, ""
        elif block == "$SITE" and re.match(r"def\s", statement):
            site = statement.split(maxsplit=1)[1]
            sites[site] = {}
        elif site:
            key, _, value = statement.partition("=")
            sites[site][key.strip()] = value.strip()

    names, positions = [], []
    for site, keys in sites.items():
        if "site_position" not in keys:
            warn(f"{source}: the site {site} has no site_position, and is left out.")
            continue
        coordinates = keys["site_position"].split(":")
        if len(coordinates) != 3:
            raise InputError(
                f"The site_position of {site} is {keys['site_position']!r}, not 'X m : Y m : Z m'."
            )
        positions.append(
            [single_number(value, "m", f"The site_position of {site}") for value in coordinates]
        )
        names.append(keys.get("site_name") or site)
    return antennas_at(names, np.array(positions))
