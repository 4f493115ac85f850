"""From the bytes of a text file to its text, whatever saved it."""

import codecs
import re

_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def decode(raw: bytes, *, whole: bool) -> str:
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
            # What is valid UTF-8 stays so, since logs joined end to end may be of both kinds.
            text = _STRAY_BYTE.sub(
                lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"),
                raw.decode("utf-8", "surrogateescape"),
            )
    if not text.isascii():
        text = text.replace("\ufeff", "").replace("\u2212", "-")
        text = text.replace("\u00a0", " ").replace("\u202f", " ")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")
