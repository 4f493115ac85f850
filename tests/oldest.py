"""Print pip's constraints for the oldest libraries that the package says it works with."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))[
    "project"
]
extras = [line for lines in project["optional-dependencies"].values() for line in lines]
for line in [*project["dependencies"], *extras]:
    if bound := re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", line):
        print(f"{bound[1]}=={bound[2]}")
