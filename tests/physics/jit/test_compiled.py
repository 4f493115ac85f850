"""Compiling kernels where the disk cache cannot be trusted."""

import math

import numba
import numpy as np
import pytest

from atmoref.physics.jit import compiled
from atmoref.physics.jit.elementary import cos_and_sin, exp, log_over_step
from atmoref.physics.jit.memory import result_array


def double(values):
    for i in range(values.size):
        values[i] *= 2.0


@pytest.mark.parametrize("fault", ["unwritable", "damaged"])
def test_a_faulty_cache_only_costs_time(fault, tmp_path, monkeypatch):
    folder = tmp_path / "cache"
    monkeypatch.setattr(compiled, "_cache_folder", lambda: folder)
    if fault == "unwritable":
        folder.write_text("a file stands in the way")
    else:
        compiled.kernel(compiled.floats(1))(double)(np.ones(1))
        (code,) = folder.rglob("*.nbc")
        code.write_bytes(b"garbage")
    values = np.ones(2)
    compiled.kernel(compiled.floats(1))(double)(values)
    assert values.tolist() == [2, 2]


def test_the_vectorisable_functions_match_the_c_library():
    both = numba.njit(lambda x, y: (exp(x), log_over_step(y)))
    for x, y in zip(np.linspace(-90, 30, 500), np.linspace(0.3, 3, 500), strict=True):
        power, ratio = both(x, y)
        assert power == pytest.approx(math.exp(x), rel=2e-14, abs=0)  # as their docstrings say
        assert ratio == pytest.approx(math.log(y) / (y - 1), rel=1e-11)
    assert both(0.0, 1.0) == (1.0, 1.0)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_emptied_cache_entry_heals(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "_cache_folder", lambda: tmp_path)
    compiled._compile(double, (compiled.floats(1),))
    (entry,) = tmp_path.rglob(f"*.{suffix}")
    entry.write_bytes(b"")
    compiled._compile(double, (compiled.floats(1),))
    assert compiled._compile(double, (compiled.floats(1),)).stats.cache_hits


def test_cosine_and_sine_match_numpys():
    angles = np.r_[np.linspace(-20, 20, 4001), np.pi / 2 * np.arange(-4, 5), 1e6, 1e-300, np.nan]
    found = cos_and_sin(angles)
    np.testing.assert_allclose(found, [np.cos(angles), np.sin(angles)], rtol=0, atol=3e-16)
    assert cos_and_sin(np.radians([90.0]))[0] > 0  # the horizon is not below itself


def test_memory_is_used_again_only_once_no_view_of_it_is_left():
    kept = result_array((2, 2**18))[1, ::2]
    kept[:] = 1.0
    for _ in range(8):
        result_array((2, 2**18))[:] = 2.0
    assert (kept == 1.0).all()
