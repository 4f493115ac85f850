"""``atmoref models``: what can be chosen."""

import click

from atmoref.cli.printing import print_table, say


@click.command()
def models() -> None:
    """List the models, with their ranges and sources. Outside its range a model gives NaN.

    \b
    Examples:
      atmoref models
      atmoref run weather.csv --delay-model gmf --zenith-delay saastamoinen -o calc.nc
    """
    from atmoref.physics.air.humidity import SATURATION_MODELS
    from atmoref.physics.air.refractivity import REFRACTIVITY_MODELS
    from atmoref.physics.earth.gravity import GRAVITY_MODELS
    from atmoref.physics.models.bending import BENDING_MODELS
    from atmoref.physics.models.delay import DELAY_MODELS

    refractivity = []
    for name, model in REFRACTIVITY_MODELS.items():
        low, high = model.valid
        if model.kind == "optical":
            span = f"{low * 1e6:g} to {high * 1e6:g} µm"
        else:
            span = f"{low / 1e6:g} MHz to {high / 1e12:g} THz"
        notes = {"radio": "; no dispersion, so best below 100 GHz", "lines": "; line by line"}
        refractivity.append([name, span, model.source + notes.get(model.kind, "")])
    bending = [
        [name, f"0 to {row.max_zenith:g}°", row.source] for name, row in BENDING_MODELS.items()
    ]
    delay = [
        [
            name,
            f"0 to {row.max_zenith:g}°",
            row.source + (f"; needs {', '.join(row.needs)}" if row.needs else ""),
        ]
        for name, row in DELAY_MODELS.items()
    ]
    for option, rows in {
        "--refractivity": refractivity,
        "--bending-model": bending,
        "--delay-model": delay,
    }.items():
        say(option)
        print_table(rows, "<<<", indent="  ")
        say()
    say(f"--gravity     {', '.join(GRAVITY_MODELS)}")
    say(f"--saturation  {', '.join(SATURATION_MODELS)}")
    say("\nM&W is Mangum & Wallace (2015), PASP 127, 74.")
