"""Programs written against release c7b5601 keep working, with the same results."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import atmoref
from tests.common import DATA
from tests.released import examples, interface

RELEASED = DATA / "c7b5601"
PYTHON, COMMANDS = (
    json.loads((RELEASED / f"{name}.json").read_text()) for name in ("python", "commands")
)


@pytest.mark.parametrize("name", PYTHON)
def test_every_call_still_binds_alike(name):
    def positional(arguments):
        return [argument[:2] for argument in arguments if "POSITIONAL" in argument[1]]

    then, now = PYTHON[name], interface.python_interface()[name]
    assert positional(now)[: len(positional(then))] == positional(then)
    defaults = {argument: default for argument, _, default in now}
    for argument, _, default in then:
        assert argument in defaults
        assert default in ("required", defaults[argument]), argument
    required = {argument for argument, default in defaults.items() if default == "required"}
    assert required <= {argument for argument, _, default in then if default == "required"}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_still_taken(command):
    now = interface.command_interface()[command]
    for spelling, then in COMMANDS[command].items():
        for key in ("values", "repeats", "default"):
            assert now[spelling][key] == then[key], spelling
        assert not now[spelling]["choices"] or set(then["choices"]) <= set(now[spelling]["choices"])
    required = {spelling for spelling, option in now.items() if option["required"]}
    assert required <= {s for s, option in COMMANDS[command].items() if option["required"]}


@pytest.mark.parametrize("example", examples.EXAMPLES, ids=lambda example: example.__name__)
def test_examples_give_the_released_products(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    then, now = xr.load_dataset(RELEASED / f"{example.__name__}.nc"), examples.thinned(example())
    for name, variable in then.variables.items():
        assert now[name].dims == variable.dims
        assert now[name].attrs.get("units") == variable.attrs.get("units")
        if variable.dtype.kind == "f":
            # Processors differ in fused multiplication, and array terms are differences of delays.
            scale = float(np.nanmax(np.abs(variable.values), initial=0.0))
            # The release traced a track's rays one by one. Sharing them moves a delay by some nm.
            error = 1e-7 if "delay_rate" in then.data_vars and name in then.data_vars else 1e-9
            # MPM's group delay is a difference over 20 kHz. Its rounding moves the release's own
            # result by 3.6 nm between NumPy 2.0 and 2.4.
            if name == "group_delay" and np.lib.NumpyVersion(np.__version__) < "2.4.0":
                error = max(error, 1e-8)
            floor = error if variable.attrs.get("units") == "m" else error * scale
            np.testing.assert_allclose(now[name], variable, rtol=error, atol=floor, err_msg=name)
        else:
            np.testing.assert_array_equal(now[name], variable, err_msg=name)
    for key in then.attrs.keys() - {"source", "atmoref_version"}:
        expected = then.attrs[key]
        assert now.attrs[key] == (
            expected if isinstance(expected, str) else pytest.approx(expected)
        )


def test_a_released_archive_is_current_and_can_grow(tmp_path):
    folder = shutil.copytree(RELEASED / "archive", tmp_path / "archive")
    assert "wrote 0 (0.0 kB) and kept 2" in examples.small_archive(folder)
    assert "kept 2" in examples.small_archive(folder, "--end 2016-04-12")
    logged = examples.kitt_peak().sel(time=slice("2016-04-10", "2016-04-12"))
    np.testing.assert_array_equal(atmoref.open_product(folder).compute().time, logged.time)
