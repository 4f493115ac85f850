"""The tables of measured figures in docs/. ``make tables`` writes them, and a test checks them.

A page holds each between the lines ``<!-- table: NAME -->`` and ``<!-- end -->``.
"""

import re

from tests.common import ROOT

BLOCK = re.compile(r"(<!-- table: (\w+) -->\n)(.*?)(<!-- end -->)", re.DOTALL)


def markdown(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines) + "\n"


def blocks():
    """(page, name, text) of every table."""
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        for match in BLOCK.finditer(page.read_text(encoding="utf-8")):
            yield page, match[2], match[3]
