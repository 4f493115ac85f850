"""``atmoref summarize``: climate statistics of a product."""

from typing import TYPE_CHECKING, Any

import click

import atmoref
from atmoref.cli.parsing import number_list
from atmoref.cli.printing import print_table, say
from atmoref.errors import choose

if TYPE_CHECKING:
    import xarray as xr


@click.command()
@click.argument("product")
@click.option(
    "--by",
    type=click.Choice(["month", "hour", "season", "year"]),
    default="month",
    show_default=True,
)
@click.option(
    "--quantiles",
    default="0.05,0.5,0.95",
    show_default=True,
    metavar="LIST",
    help="Or none, which is quicker.",
)
@click.option("--terms", metavar="LIST", help="The variables to summarize.  [default: all]")
@click.option("--antenna", metavar="NAME", help="The antenna to print.  [default: the first]")
@click.option(
    "--zenith",
    type=float,
    default=45.0,
    show_default=True,
    metavar="DEGREES",
    help="The nearest angle is printed.",
)
@click.option(
    "-o",
    "--output",
    metavar="PATH",
    help="Write the statistics of every antenna and angle, as NetCDF or .csv.",
)
@click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
def summarize(product: str, **options: Any) -> None:
    """Count, mean, spread, extremes and quantiles of a PRODUCT file or folder.

    \b
    Examples:
      atmoref summarize delays.nc --by season --terms delay
      atmoref summarize archive/ --by hour --quantiles 0.25,0.75 -o hours.nc
    """
    from atmoref.files.source import output_path
    from atmoref.storage.atomic import already_exists

    output = options["output"] and output_path(options["output"])
    if output and output.exists() and not options["overwrite"]:  # before the long part
        raise already_exists(output)
    quantiles = (
        [] if options["quantiles"] == "none" else number_list(options["quantiles"], "--quantiles")
    )
    with atmoref.open_product(product) as opened:
        held = {str(name): name for name in opened.data_vars}
        names = (
            [choose("term", n.strip(), held) for n in options["terms"].split(",")]
            if options["terms"]
            else list(held)
        )
        cell = _printed_cell(opened, options["antenna"], options["zenith"])
        chosen = opened[names] if output else opened[names].isel(cell, missing_dims="ignore")
        statistics = atmoref.climatology(chosen, options["by"], quantiles=quantiles)
    _print(statistics.isel(cell, missing_dims="ignore"), options["by"])
    if output:
        atmoref.write(statistics, output, overwrite=options["overwrite"])
        say(f"Wrote {output}")


def _printed_cell(product: "xr.Dataset", antenna: str | None, zenith: float) -> dict[Any, int]:
    cell = {dim: 0 for dim in product.dims if dim != "time"}
    if antenna and "antenna" in cell:
        places = {name: i for i, name in enumerate(product["antenna"].to_numpy().tolist())}
        cell["antenna"] = choose("antenna", antenna, places)
    if "zenith" in cell:
        cell["zenith"] = int(abs(product["zenith"].to_numpy() - zenith).argmin())
    return cell


def _print(statistics: "xr.Dataset", by: str) -> None:
    for name in [
        str(name).removesuffix("_mean") for name in statistics if str(name).endswith("_mean")
    ]:
        mean = statistics[f"{name}_mean"]
        by_angle = "zenith" in mean.coords and not name.startswith(
            ("zenith", "refractivity", "pwv")
        )
        shown = [
            c
            for c in ("antenna", "zenith" if by_angle else "", "frequency", "wavelength")
            if c in mean.coords
        ]
        where = ", ".join(f"{coord} {mean[coord].item()}" for coord in shown)
        say(f"{name} ({mean.attrs.get('units', '')}) at {where}")
        columns = {
            key: statistics[f"{name}_{key}"].values
            for key in ("count", "mean", "std", "min", "max")
        }
        if "quantile" in statistics.dims:
            columns |= {
                f"{100 * q:g} %": v
                for q, v in zip(
                    statistics["quantile"].values,
                    statistics[f"{name}_quantile"].values.T,
                    strict=True,
                )
            }
        rows = [
            [
                str(label),
                *(
                    f"{values[i]:,}" if key == "count" else f"{values[i]:.6g}"
                    for key, values in columns.items()
                ),
            ]
            for i, label in enumerate(statistics[by].values)
        ]
        print_table([[by, *columns], *rows], ">" * (1 + len(columns)), indent="  ")
        say()
