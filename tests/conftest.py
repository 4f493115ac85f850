import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from atmoref.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real files from observatories, which belong to others."""
    if not os.environ.get("ATMOREF_TEST_DATA"):
        pytest.skip("ATMOREF_TEST_DATA is not set")
    return Path(os.environ["ATMOREF_TEST_DATA"])


@pytest.fixture
def text_file(tmp_path):
    def write(text, name="input.txt", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.fixture
def cli():
    def invoke(*arguments, expect=0):
        result = CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)
        assert result.exit_code == expect, result.output
        return result.output

    return invoke
