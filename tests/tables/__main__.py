import os
from pathlib import Path

from tests.tables import BLOCK, blocks
from tests.tables.index import OF_REAL_DATA, SELF_CONTAINED


def fresh(match):
    name, folder = match[2], os.environ.get("ATMOREF_TEST_DATA")
    if name in OF_REAL_DATA and not folder:
        print(f"{name}: kept, since ATMOREF_TEST_DATA is not set")
        return match[0]
    print(f"{name}: written")
    text = OF_REAL_DATA[name](Path(folder)) if name in OF_REAL_DATA else SELF_CONTAINED[name]()
    return match[1] + text + match[4]


for page in dict.fromkeys(page for page, _, _ in blocks()):
    page.write_text(BLOCK.sub(fresh, page.read_text(encoding="utf-8")), encoding="utf-8")
