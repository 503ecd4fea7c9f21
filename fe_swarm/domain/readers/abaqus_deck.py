"""The keywords of an Abaqus input file, each with its options and data lines."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from fe_swarm.domain.readers.files import find_named
from fe_swarm.errors import InputError
from fe_swarm.host.text import read_text


@dataclass
class Keyword:
    name: str
    """It is in lower case and without spaces, as the keys of `options` are."""
    options: dict[str, str]
    lines: list[str] = field(default_factory=list)

    @property
    def rows(self) -> list[list[str]]:
        return [_words(line) for line in self.lines]


def read_keywords(path: Path) -> list[Keyword]:
    keywords: list[Keyword] = []
    lines = iter(_lines(path, ()))
    for line in lines:
        if not line.startswith("*"):
            if keywords:
                keywords[-1].lines.append(line)
            continue
        keyword = _keyword(line)
        if "input" in keyword.options and keyword.name in ("node", "element", "nset", "elset"):
            keyword.lines = _lines(_included(path, keyword), ())
        keywords.append(keyword)
    return keywords


def _lines(path: Path, parents: tuple[Path, ...]) -> list[str]:
    """The lines without comments, with keywords joined and included files in their place."""
    if path.resolve() in parents:
        raise InputError(f"'{path.name}' includes itself")
    joined: list[str] = []
    for line in map(str.strip, read_text(path).split("\n")):
        if not line or line.startswith("**"):
            continue
        if joined and _continues(joined[-1], line):
            joined[-1] += line
        else:
            joined.append(line)
    lines = []
    for line in joined:
        if line[:8].lower() == "*include":
            lines += _lines(_included(path, _keyword(line)), (*parents, path.resolve()))
        else:
            lines.append(line)
    return lines


def _continues(previous: str, line: str) -> bool:
    """Some writers leave a comma at the end of a keyword line that is complete."""
    if not previous.startswith("*") or not previous.endswith(",") or line.startswith("*"):
        return False
    return "=" in line or _words(line)[0].lower() in ("generate", "internal", "unsorted")


def _included(path: Path, keyword: Keyword) -> Path:
    name = keyword.options["input"]
    file = find_named(path, name)
    if file is None:
        raise InputError(f"its included file '{name}' is missing; keep the files together")
    return file


def _keyword(line: str) -> Keyword:
    name, *options = _words(line[1:])
    pairs = [option.partition("=") for option in options]
    return Keyword(_plain(name), {_plain(key): value.strip() for key, _, value in pairs})


def _plain(word: str) -> str:
    return word.replace(" ", "").lower()


def _words(line: str) -> list[str]:
    """Split at the commas that are not within quotes."""
    line = line.rstrip(", ")
    if '"' not in line:
        return [word.strip() for word in line.split(",")]
    words = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line)
    return [word.replace('"', "").strip() for word in words]
