"""The manual's code runs, and its references are complete."""

import inspect
import re
import shlex
import subprocess

import pytest
import typer
from helpers import ROOT, command, environment, succeed

import fe_swarm as fs
from fe_swarm.case import schema
from fe_swarm.cli.commands import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def text(name):
    return (ROOT / "docs" / name).read_text()


@pytest.mark.long
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:python|sh)")], ids=lambda page: page.name
)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line)
        assert program == "fe-swarm"
        succeed(*arguments)
    script = "\n".join(blocks(page, "python"))
    done = subprocess.run(command("-c", script), env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_api_page_has_every_public_name_with_its_true_arguments():
    page = text("api.md")
    for module in (fs, fs.reference):
        for name in module.__all__:
            found = re.search(rf"^\| `{name}\((.*?)\)`", page, re.M) or re.search(
                f"`{name}()`", page
            )
            assert found, name
            if found[1]:
                real = set(inspect.signature(getattr(module, name)).parameters)
                forcing = (
                    {"potential", "steering", "toward", "source"} if "steering" in real else ()
                )
                assert set(re.findall(r"\w+", found[1])) == real.difference(forcing), name


def test_the_reference_has_every_case_key_and_option():
    tables = [
        *schema.LEVELS.values(),
        *schema.SHAPES.values(),
        *map(schema.model_table, schema.KINDS.values()),
    ]
    for table in (
        *tables,
        schema.File,
        schema.Boundary,
        schema.Earlier,
        schema.Output,
        schema.Time,
    ):
        for key in table.model_fields:
            assert f"`{key}" in text("case-file.md"), key
    for action in typer.main.get_command(app).commands.values():
        for flag in (
            flag for option in action.params for flag in option.opts if flag.startswith("--")
        ):
            assert f"`{flag}" in text("commands.md"), flag
