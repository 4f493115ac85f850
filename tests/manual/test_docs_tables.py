"""The figures in the manual are those that the code gives today."""

import pytest

from tests.tables import blocks
from tests.tables.index import OF_REAL_DATA, SELF_CONTAINED

PRINTED = {name: text for _, name, text in blocks()}


@pytest.mark.parametrize("name", SELF_CONTAINED)
def test_table_is_current(name):
    assert PRINTED[name] == SELF_CONTAINED[name](), "run `make tables`"


@pytest.mark.filterwarnings("ignore:.*dropped as duplicates")  # APEX's logs overlap
@pytest.mark.parametrize("name", OF_REAL_DATA)
def test_table_of_real_data_is_current(name, real_data):
    assert PRINTED[name] == OF_REAL_DATA[name](real_data), "run `make tables`"
