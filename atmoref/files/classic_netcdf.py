"""How long a classic NetCDF file should be. The library reads a lost end as zeros, in silence."""

import math
from typing import BinaryIO

_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def is_cut_short(file: BinaryIO) -> bool:
    """For CDF-1, CDF-2 or CDF-5. A header that cannot be followed counts as cut short."""
    length = file.seek(0, 2)
    file.seek(3)
    try:
        return length < _needed_length(file, file.read(1)[0], length)
    except (EOFError, LookupError):
        return True


def _needed_length(file: BinaryIO, version: int, length: int) -> int:
    count_size = 8 if version == 5 else 4

    def number(size: int = count_size) -> int:
        if len(raw := file.read(size)) < size:
            raise EOFError
        return int.from_bytes(raw)

    def skip(size: int) -> None:
        file.seek(min(size + -size % 4, length), 1)

    def entries() -> range:
        number(4)  # which kind of list it is
        return range(number())

    def skip_attributes() -> None:
        for _ in entries():
            skip(number())
            skip(_TYPE_SIZES[number(4)] * number())

    records, dims = number(), []
    for _ in entries():
        skip(number())
        dims.append(number())
    skip_attributes()
    ends, by_record = [0], []
    for _ in entries():
        skip(number())
        shape = [dims[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_SIZES[number(4)] * math.prod(filter(None, shape))
        number()  # that size again, if it fits
        start = number(4 if version == 1 else 8)
        if shape[:1] == [0]:
            by_record.append((start, size))
        else:
            ends.append(start + size)
    if 0 < records < 256**count_size - 1:  # the highest stands for "still being written"
        sizes = [size for _, size in by_record]
        stride = sum(size + -size % 4 for size in sizes) if len(sizes) > 1 else sum(sizes)
        ends += [start + (records - 1) * stride + size for start, size in by_record]
    return max(ends)
