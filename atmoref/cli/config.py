"""``--config job.toml``: the options of a command, kept in a file."""

import datetime
import tomllib
from pathlib import Path
from typing import Any

import click

from atmoref.errors import InputError, unknown

_PATHS = ("weather", "antennas", "output", "pointing", "profiles", "observations", "scans")


def load_config(context: click.Context, _: click.Parameter, path: str | None) -> None:
    """Make the file's values the defaults, so that the command line overrides them."""
    if path is None:
        return
    from atmoref.files.limits import check_nesting
    from atmoref.files.source import Source, reading

    source = Source(Path(path))
    with reading(source):
        check_nesting(text := source.text())
        try:
            settings = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"It is not valid TOML: {error}.") from None
        parameters = {
            name.lstrip("-"): parameter
            for parameter in context.command.params
            for name in parameter.opts
            if parameter.expose_value and len(name) > 2
        }
        defaults = {}
        for key, value in settings.items():
            parameter = parameters.get(key.replace("_", "-"))
            if parameter is None:
                raise unknown("option", key, parameters)
            if isinstance(value, dict) and any(isinstance(item, dict) for item in value.values()):
                raise InputError(f"{key} has tables nested in it. The limit is one table.")
            value = _as_typed(parameter, value)
            is_file = parameter.name == "applied" and value not in ("calc", "calc_gmf", "none")
            if (
                parameter.name in _PATHS or is_file
            ):  # relative to the file, so that a job runs from anywhere
                located = [
                    str(source.path.parent / Path(v).expanduser())
                    for v in (value if isinstance(value, list) else [value])
                ]
                value = located if isinstance(value, list) else located[0]
            defaults[str(parameter.name)] = value
    context.default_map = defaults


def _as_typed(parameter: click.Parameter, value: Any) -> Any:
    """A TOML value as it would stand on the command line."""
    if isinstance(value, dict):
        value = [f"{key}={_text(item)}" for key, item in value.items()]
    if parameter.name == "source" and isinstance(value, str):  # a body's name
        return [value, ""]
    if parameter.multiple or parameter.nargs != 1:
        return [_text(item) for item in (value if isinstance(value, list) else [value])]
    return _text(value)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    if isinstance(value, datetime.date):
        return value.isoformat()
    return str(value).lower() if isinstance(value, bool) else str(value)
