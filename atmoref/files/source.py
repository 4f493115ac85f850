"""An input file: finding it, unpacking it and decoding its text, in the one place that does."""

import codecs
import glob
import gzip
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, cast

from atmoref.errors import InputError
from atmoref.files.limits import LONGEST_LINE, MOST_TEXT

PathLike = str | os.PathLike[str]
_HEAD_BYTES = 1 << 17
_PIECE = 1 << 22
_HELD_UNCHECKED = 1 << 27  # bytes; a larger file is read twice


@dataclass
class Source:
    """A file or folder to be read. Gzip is transparent."""

    path: Path

    def __str__(self) -> str:
        return str(self.path)

    @cached_property
    def gzipped(self) -> bool:
        with self.path.open("rb") as file:
            return file.read(2) == b"\x1f\x8b"

    def _open(self) -> BinaryIO:
        return cast(BinaryIO, gzip.open(self.path) if self.gzipped else self.path.open("rb"))

    def read_bytes(self, *, as_text: bool = False) -> bytes:
        """All of it. What is beyond a limit is refused before much of it is in memory."""
        if len(self.head_bytes) < _HEAD_BYTES:
            return self.head_bytes
        pieces, size, line = [], 0, 0
        with self._open() as file:
            while piece := file.read(_PIECE):
                size += len(piece)
                newline = max(piece.rfind(b"\n"), piece.rfind(b"\r"))
                line = line + len(piece) if newline < 0 else len(piece) - newline
                if max(size, self.path.stat().st_size) > MOST_TEXT:
                    raise InputError(
                        f"{self} is too large: the limit for text, and for anything unpacked, is "
                        f"{MOST_TEXT >> 30} GB. Split it, or give uncompressed NetCDF."
                    )
                if as_text and line > LONGEST_LINE:
                    raise InputError(
                        f"{self} has a line that is too long: the limit is {LONGEST_LINE >> 20} MB."
                    )
                if size <= _HELD_UNCHECKED:
                    pieces.append(piece)
        if size <= _HELD_UNCHECKED:
            return b"".join(pieces)
        pieces.clear()
        with self._open() as file:
            return file.read()

    @cached_property
    def head_bytes(self) -> bytes:
        if self.path.is_dir():
            return b""
        with self._open() as file:
            return file.read(_HEAD_BYTES)

    @cached_property
    def head(self) -> str:
        """The start of the text, for recognising a format."""
        return _decode(self.head_bytes, whole=False)

    def encoding_is_guessed(self) -> bool:
        """True for text in a code page, which is read as Western European."""
        raw = self.read_bytes()
        return b"\0" not in raw and raw.decode("utf-8", "ignore").encode() != raw

    def text(self) -> str:
        """All of the text, with newlines as ``\\n``."""
        if self.path.is_dir():
            raise InputError(f"{self} is a folder. Name the files in it, as in '{self}/*.csv'.")
        text = _decode(self.read_bytes(as_text=True), whole=True)
        if "\0" in text:
            text = text.rstrip("\0")  # what a logger leaves when it loses power
            if "\0" in text:
                line = text.count("\n", 0, text.index("\0")) + 1
                raise InputError(
                    f"{self} holds binary data, from line {line}. If it is a spreadsheet, save it "
                    "as CSV."
                )
        if not text.strip():
            raise InputError(f"{self} is empty.")
        return text


def _decode(raw: bytes, *, whole: bool) -> str:
    zeros = [raw[start:400:2].count(0) for start in (0, 1)]
    half = min(len(raw), 400) // 4
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = raw.decode("utf-32", "replace")
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    elif max(zeros) > half > 4 * min(zeros):
        text = raw.decode("utf-16-be" if zeros[0] > zeros[1] else "utf-16-le", "replace")
    else:
        try:
            text = codecs.getincrementaldecoder("utf-8")().decode(raw, final=whole)
        except UnicodeDecodeError:
            # The Windows code pages agree on digits, ° and µ, so only names can suffer.
            text = raw.decode("cp1252", "replace")
    if not text.isascii():
        text = text.replace("\ufeff", "").replace("\u2212", "-")
        text = text.replace("\u00a0", " ").replace("\u202f", " ")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")


def find_sources(paths: PathLike | Iterable[PathLike]) -> list[Source]:
    """The files that paths and glob patterns name, each once, in the order given."""
    many = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
    found: dict[Path, Source] = {}
    for item in paths if many else [paths]:  # type: ignore[union-attr]
        if not isinstance(item, str | os.PathLike):
            raise InputError(f"Expected the path of a file, but got {item!r:.80}.")
        path = Path(item).expanduser()
        matches = [path]
        if not path.exists():
            matches = sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        if not matches:
            raise InputError(f"There is no file {str(item)!r}.")
        for match in matches:
            found.setdefault(match.resolve(), Source(match))
    if not found:
        raise InputError("No files were given.")
    return list(found.values())


def find_source(path: PathLike, what: str) -> Source:
    """The one file of `what` that a path or pattern names."""
    source, *others = find_sources(path)
    if others:
        raise InputError(f"{path} names {len(others) + 1} files. Give one file of {what}.")
    return source


def output_path(path: PathLike) -> Path:
    return Path(path).expanduser().absolute()


def describe_options(**options: object) -> str:
    """The options that a reader was given, for a product to record."""
    return ", ".join(
        f"{name}={value!r}"
        for name, value in options.items()
        if str(value) not in ("None", "{}", "0.0")
    )


@contextmanager
def reading(source: Source) -> Iterator[None]:
    """Turn every failure to read `source` into an `InputError` that names it."""
    try:
        yield
    except InputError as error:
        if str(source) in str(error):
            raise
        raise type(error)(f"{source}: {error}") from None
    except MemoryError:
        raise InputError(
            f"{source} is too large for the memory. Split it, or give NetCDF."
        ) from None
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{source} cannot be read: {reason}.") from error
