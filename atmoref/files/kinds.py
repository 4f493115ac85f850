"""Files that people may bring but that we do not read, so that each is named for what it is."""

import re

from atmoref.errors import InputError

_AS_TABLE = "Save its table as .xlsx or CSV."
_UNPACK = "Unpack it."
# How a file starts: what it is, and what to do
_KINDS = {
    rb"SIMPLE  = ": ("a FITS file", "Export its table as CSV, as astropy can."),
    rb"(?s).{0,80}GRIB.{3}[\x01\x02]": (
        "a GRIB file",
        "Give pressure levels as profiles (--profiles). Download the surface as NetCDF.",
    ),
    rb"(?s).{0,80}BUFR.{3}[\x02-\x04]": ("a BUFR file", "Decode it to a table, as ecCodes can."),
    rb"\d{4}\w{6}\d{5}(19|20)\d{10}.[-+]\d{5}[-+]\d{6}": (
        "NOAA's Integrated Surface Database (ISD)",
        "Use the same station's GHCNh or LCD file.",
    ),
    rb'(?:\xef\xbb\xbf)?"?STATION"?,"?DATE"?,[^\n]*"?WND"?,"?CIG"?,"?VIS"?,"?TMP"?': (
        "NOAA's Integrated Surface Database (ISD), as CSV",
        "Use the same station's GHCNh or LCD file.",
    ),
    rb"CDF[\x01\x02\x05]|\x89HDF": ("a NetCDF or HDF5 file", "It is not a table of text."),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", "Convert it to NetCDF."),
    rb"\xd0\xcf\x11\xe0": ("an old Office file, such as .xls", _AS_TABLE),
    rb"(?s)PK\x03\x04.{26}mimetype": ("an OpenDocument file", _AS_TABLE),
    rb"PK\x03\x04": ("binary data in a zip file, but no workbook", _UNPACK),
    rb"(?s).{257}ustar": ("a tar archive", _UNPACK),
    rb"\x1f\x9d": ("compressed as .Z", "Unpack it, with gzip -d."),
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": ("a 7z, RAR or Zstandard archive", _UNPACK),
    rb"PAR1\x15": ("a Parquet file", "Export it as CSV, as pandas can."),
    rb"SQLite format 3": ("an SQLite database", "Export its table as CSV."),
    rb"\x93NUMPY|MATLAB \d": ("a NumPy or MATLAB array", "Give its values to make_weather()."),
    rb"%PDF-": ("a PDF document", "Get the data that it was made from."),
    rb"\x89PNG|\xff\xd8\xff": ("a picture", "Get the data that it was made from."),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the file, with git lfs pull."),
}


class ForeignFileError(InputError):
    """A file holds nothing of the kind wanted. In a zip file of many, it is passed over."""


def refuse_foreign(name: str, start: bytes) -> None:
    for pattern, (kind, advice) in _KINDS.items():
        if re.match(pattern, start):
            raise ForeignFileError(f"{name} is {kind}, which atmoref cannot read here. {advice}")
