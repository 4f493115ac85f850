"""Tables for the terminal."""

from collections.abc import Sequence

import click


def print_table(rows: Sequence[Sequence[str]], align: str, indent: str = "") -> None:
    """`align` has a ``<`` or ``>`` for each column."""
    widths = [max(len(row[i]) for row in rows) for i in range(len(align))]
    for row in rows:
        cells = (
            f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=True)
        )
        click.echo(indent + "  ".join(cells).rstrip())
