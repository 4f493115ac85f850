"""``atmoref point``: a small table for one weather reading."""

from typing import Any

import click

import atmoref
from atmoref.cli.options import model_arguments, model_options, number_list
from atmoref.cli.printing import print_table

_PARTS = ("delay", "hydrostatic_delay", "wet_delay", "geometric_delay")


@click.command()
@click.option("--pressure", required=True, metavar="HPA", help="At the station, not at sea level.")
@click.option("--temperature", required=True, metavar="K", help="Or with a unit, as in -3C.")
@click.option(
    "--humidity",
    "--relative-humidity",
    "humidity",
    required=True,
    metavar="PERCENT",
    help="Relative humidity.",
)
@click.option("--latitude", required=True, type=float, metavar="DEGREES")
@click.option("--height", required=True, metavar="M")
@click.option(
    "--zenith",
    default="0,30,45,60,75,80,85",
    show_default=True,
    metavar="DEGREES",
    help="A list, or START:END:STEP.",
)
@model_options
def point(**options: Any) -> None:
    """Print bending and delay for one weather reading.

    \b
    Examples:
      atmoref point --pressure 555 --temperature 270 --humidity 20 --latitude -23 --height 5059
      atmoref point --pressure 790 --temperature 12C --humidity 40 --latitude 34 --height 2124 \\
          --zenith 80:90:2 --zenith-kind observed
    """
    from atmoref.labelled.at_station import station_terms

    weather = atmoref.make_weather(
        pressure=options["pressure"],
        temperature=options["temperature"],
        relative_humidity=options["humidity"],
        latitude=options["latitude"],
        height=options["height"],
    )
    zenith = number_list(options["zenith"], "--zenith")
    terms = ("bending", *_PARTS, "refractivity", "flag")
    result = station_terms(weather, zenith, terms, **model_arguments(options))
    if result["flag"].any():
        click.echo("Warning: humidity above 100 % is taken as 100 %.", err=True)
    click.echo(
        f"Refractivity {float(result['refractivity']):.3f} ppm "
        f"({result.attrs['refractivity_model']})\n"
    )
    rows = [
        [f"{options['zenith_kind']} zenith", "bending", *(name.split("_")[0] for name in _PARTS)],
        ["degree", "arcsec", *(result[name].attrs["units"] for name in _PARTS)],
    ]
    for i, angle in enumerate(zenith):
        delays = (f"{float(result[name][i]):z.5f}" for name in _PARTS)
        rows.append([f"{angle:g}", f"{float(result['bending'][i]):.3f}", *delays])
    print_table(rows, ">" * len(rows[0]))
