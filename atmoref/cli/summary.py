"""The closing summary of a run."""

import math
from typing import TYPE_CHECKING

import click

from atmoref.cli.printing import print_table

if TYPE_CHECKING:
    import xarray as xr

    from atmoref.io.report import WriteReport


def describe_rows(weather: "xr.Dataset") -> str:
    """How the rows of the files became the times of the Dataset."""
    attrs = weather.attrs
    files = attrs["source_files"].splitlines()
    text = f"{attrs.get('rows_read', 1):,} rows from {len(files):,} file(s)"
    if attrs.get("duplicate_rows"):
        text += (
            f"; {attrs['duplicate_rows']:,} dropped as duplicates where times overlap\n"
            f"         (of those, {attrs['replaced_rows']:,} had missing or bad values and gave "
            f"way to a valid row; {attrs['conflicting_rows']:,} disagreed, and the first was kept)"
        )
    return text


def describe_span(dataset: "xr.Dataset") -> str:
    if "time" not in dataset.indexes:
        return "no times"
    times = dataset.indexes["time"]
    first, last = (time.strftime("%Y-%m-%d %H:%M:%S") for time in (times[0], times[-1]))
    return f"{len(times):,} times, {first} to {last} UTC"


def describe_shape(product: "xr.Dataset") -> str:
    largest = max(product.data_vars.values(), key=lambda variable: variable.size)
    return " x ".join(f"{size:,} {dim}" for dim, size in largest.sizes.items())


def print_summary(weather: "xr.Dataset", product: "xr.Dataset", report: "WriteReport") -> None:
    from atmoref.io.report import describe_size
    from atmoref.physics.flags import INFORMING, Flag

    click.echo(f"Weather  {describe_rows(weather)}")
    click.echo(f"Product  {describe_shape(product)}; {describe_span(product)}")
    # Where one station serves every antenna, a user counts in weather samples.
    by_antenna = "station" in product.data_vars or Flag.DISTANT_STATION in report.flags
    antennas = 1 if by_antenna else product.sizes["antenna"]
    unit = "samples (time x antenna)" if by_antenna else "weather samples"
    click.echo(
        f"Samples  {report.usable // antennas:,} of {report.samples // antennas:,} {unit} are "
        "usable"
    )
    flags = [
        [
            str(flag.name).lower(),
            f"{count // antennas:,}",
            "still used" if flag in INFORMING else "NaN",
        ]
        for flag, count in sorted(report.flags.items())
    ]
    click.echo("Flags" if flags else "Flags    none")
    if flags:
        print_table(flags, "<><", indent="  ")
    ranges = []
    for name in map(str, product.data_vars):
        if name in report.ranges:
            low, high = report.ranges[name]
            span = ["all NaN", "", ""] if math.isnan(low) else [f"{low:z.6g}", "to", f"{high:z.6g}"]
            ranges.append([name, *span, product[name].attrs.get("units", "")])
    if ranges:
        click.echo("Ranges")
        print_table(ranges, "<><><", indent="  ")
    click.echo(f"Wrote    {report.written[0]} ({describe_size(report.size)})")
