"""Reads text files in the encodings that editors and spreadsheets save them in."""

import codecs
import glob
import gzip
import io
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from fe_swarm.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def matching(path: Path) -> list[Path]:
    """The files that a pattern matches, or else just the path itself."""
    matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
    return list(map(Path, matches)) or [path]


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


def _as_on_windows(error: UnicodeError) -> tuple[str, int]:
    """Each byte becomes a letter of its own, so names in any encoding stay distinct."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", errors="ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("fe_swarm.windows", _as_on_windows)


@contextmanager
def open_text(path: Path) -> Iterator[io.TextIOWrapper]:
    """Open a file of data, which may be long or gzipped. Its errors do not name the path."""
    try:
        with path.open("rb") as stored:
            raw = gzip.GzipFile(fileobj=stored) if stored.peek(2)[:2] == b"\x1f\x8b" else stored
            encoding = wide_encoding(raw.peek(4)) or "utf-8-sig"
            yield io.TextIOWrapper(raw, encoding, errors="fe_swarm.windows")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot be read ({getattr(error, 'strerror', '') or error})") from None


def reader_of[R](path: Path, formats: Mapping[bytes, R | str]) -> R:
    """That of the first pattern which the file's start matches. A text in its place refuses it."""
    start = re.sub(rb"\r\n?", b"\n", _start_of(path))
    reader = next(reader for pattern, reader in formats.items() if re.search(pattern, start))
    if isinstance(reader, str):
        raise InputError(reader)
    return reader


def _start_of(path: Path) -> bytes:
    """Text comes as UTF-8."""
    with open_text(path) as file:
        if file.encoding != "utf-8-sig":
            return file.read(16384).encode(errors="replace")
        return bytes(file.buffer.read(16384)).removeprefix(codecs.BOM_UTF8)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the path before the message of any bad input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
