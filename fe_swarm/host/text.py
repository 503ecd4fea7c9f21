"""Reads text files in the encodings that editors and spreadsheets save them in."""

import codecs
from pathlib import Path

from fe_swarm.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, from a byte-order mark or from the zero bytes of ASCII letters."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    zeros = bytes(min(byte, 1) for byte in raw[:4])
    return {b"\0\1\0\1": "utf-16-be", b"\1\0\1\0": "utf-16-le"}.get(zeros)


def read_text(path: Path) -> str:
    """The text with Unix line ends. Bytes that are not valid become U+FFFD.

    They are harmless in a comment or a title, and make an error wherever they matter.
    """
    raw = read_bytes(path)
    text = raw.decode(wide_encoding(raw) or "utf-8", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
