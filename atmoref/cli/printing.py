"""Small things for the terminal."""

import sys
from collections.abc import Sequence

import click


def mention_compiling() -> None:
    from atmoref.physics.jit.compiled import is_first_use

    if sys.stderr.isatty() and is_first_use():
        click.echo(
            "Compiling the ray trace for this machine. It takes about half a minute, once.",
            err=True,
        )


def print_table(rows: Sequence[Sequence[str]], align: str, indent: str = "") -> None:
    """`align` has a ``<`` or ``>`` for each column."""
    widths = [max(len(row[i]) for row in rows) for i in range(len(align))]
    for row in rows:
        cells = (
            f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=True)
        )
        click.echo(indent + "  ".join(cells).rstrip())
