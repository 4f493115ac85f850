"""The blocks and statements of a VEX schedule."""

import re

from atmoref.files.source import Source

Statements = list[tuple[str, str]]  # each key and its value, in order


def is_vex(source: Source) -> bool:
    return re.search(r"^\s*(VEX_rev\s*=|\$SITE\s*;)", source.head, re.MULTILINE) is not None


def blocks_of(source: Source) -> dict[str, list[tuple[str, Statements]]]:
    """For each block, such as ``$SITE``, its definitions or scans with their names."""
    text = re.sub(r"start_literal\(.*?end_literal\(.*?;", "", source.text(), flags=re.DOTALL)
    # A quote after a digit is one of arcseconds, and opens no string.
    text = re.sub(r'(?<![\d.])"[^"\n]*"|\*.*', "", text)
    blocks: dict[str, list[tuple[str, Statements]]] = {}
    block: list[tuple[str, Statements]] = []
    for statement in map(str.strip, text.split(";")):
        if statement.startswith("$"):
            block = blocks.setdefault(statement, [])
        elif re.match(r"(def|scan)\s", statement):
            block.append((statement.split(maxsplit=1)[1], []))
        elif block:
            key, _, value = statement.partition("=")
            block[-1][1].append((" ".join(key.split()), value.strip()))
    return blocks


def sites_of(blocks: dict[str, list[tuple[str, Statements]]]) -> dict[str, dict[str, str]]:
    """Each site's statements, with a ``site_name`` even if it states none."""
    sites = {name: dict(statements) for name, statements in blocks.get("$SITE", [])}
    return {
        name: keys | {"site_name": keys.get("site_name") or name} for name, keys in sites.items()
    }
