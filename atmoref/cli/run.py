"""``atmoref run``: weather and antennas in, a product file out."""

import sys
from typing import Any

import click

import atmoref
from atmoref.cli import options as shared
from atmoref.cli.summary import print_summary
from atmoref.errors import InputError


@click.command()
@click.argument("weather", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="PATH", help="The NetCDF file to write.")
@click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
@click.option(
    "--antennas",
    metavar="FILE",
    help="Antenna positions.  [default: those of a MeasurementSet or ASDM, else the station]",
)
@click.option(
    "--zenith",
    default="0:85:5",
    show_default=True,
    metavar="DEGREES",
    help="A list, or START:END:STEP with its end included.",
)
@click.option(
    "--azimuth",
    metavar="DEGREES",
    help="From north through east.  [default: the worst case for curvature]",
)
@click.option(
    "--reference",
    metavar="NAME",
    help="An antenna, or LAT,LON,HEIGHT.  [default: the antennas' mean]",
)
@click.option("--terms", metavar="LIST", help="The variables to write, as in bending,delay.")
@click.option(
    "--assign",
    multiple=True,
    metavar="ANTENNA=STATION",
    help="An antenna's weather station.  [default: the nearest with good data]",
)
@click.option(
    "--screen", is_flag=True, help="Leave out spikes, stuck sensors and suspect pressure."
)
@click.option(
    "--step", metavar="DURATION", help="Interpolate the weather to even times, as in 1min."
)
@click.option(
    "--max-gap", metavar="DURATION", help="The longest gap to interpolate across.  [default: 1h]"
)
@shared.weather_options
@shared.antenna_options
@shared.model_options
def run(weather: tuple[str, ...], **options: Any) -> None:
    """Compute bending, delay, curvature and height terms from WEATHER files.

    \b
    Examples:
      atmoref run my.ms -o delays.nc
      atmoref run weather.csv --antennas pads.csv -o delays.nc
      atmoref run logs/*.wx.log --station -23.0057 -67.7592 5105 \\
          --antennas alma.cycle12.10.cfg --axis-height 7.5 --zenith 0:85:5 -o delays.nc
    """
    from atmoref.cli import inputs

    zenith = shared.number_list(options["zenith"], "--zenith")
    azimuth = options["azimuth"] and shared.number_list(options["azimuth"], "--azimuth")
    reference = options["reference"]
    if reference and reference.count(",") == 2:
        reference = reference.split(",")
    if options["max_gap"] and not options["step"]:
        raise InputError("--max-gap is for interpolation: give --step too.")
    antennas = options["antennas"] and inputs.antennas_from(options["antennas"], options)
    series = inputs.weather_from(weather, options)
    antennas = antennas or inputs.default_antennas(series, options)
    if options["screen"]:
        series = atmoref.screen_weather(series)
    if options["step"]:
        series = atmoref.interpolate_weather(
            series, options["step"], max_gap=options["max_gap"] or "1h"
        )
    product = atmoref.compute(
        series,
        antennas,
        zenith,
        azimuth=azimuth[0] if azimuth and len(azimuth) == 1 else azimuth,
        reference=reference,
        stations=shared.pairs(options["assign"], "--assign"),
        terms=options["terms"] and [term.strip() for term in options["terms"].split(",")],
        **shared.model_arguments(options),
    )
    if options["delay_units"] == "s":
        product = atmoref.to_seconds(product)
    report = atmoref.write(
        product, options["output"], overwrite=options["overwrite"], progress=sys.stderr.isatty()
    )
    print_summary(series, product, report)
