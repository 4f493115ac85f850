"""Running a script with CASA, apart from the tests' own process and the user's settings."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path


def casa(script, step, folder):
    data = Path(importlib.util.find_spec("casadata").origin).parent / "__data__"
    settings = f"measurespath = {str(data)!r}\nmeasures_auto_update = data_auto_update = False\n"
    (folder / "site.py.cfg").write_text(settings)
    environment = os.environ | {"CASASITECONFIG": str(folder / "site.py.cfg"), "HOME": str(folder)}
    subprocess.run(
        [sys.executable, script.__file__, step],
        cwd=folder,
        env=environment,
        check=True,
        stderr=subprocess.DEVNULL,
    )
