"""Finds the examples on a page of the manual, for the tests to run and for their pictures."""

import re
from pathlib import Path


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def write_cases(page: Path, folder: Path) -> None:
    """A TOML block is a file if its first line is a comment with the name of one."""
    for block in blocks(page, "toml"):
        if name := re.match(r"# (\w+\.toml)\n", block):
            (folder / name[1]).write_text(block, encoding="utf-8")
