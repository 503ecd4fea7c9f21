"""The manual's code runs, and its references are complete."""

import re
import shlex
import subprocess
from types import SimpleNamespace

import pytest
import typer
from helpers import ROOT, command, environment, succeed

import fe_swarm as fs
from fe_swarm.case import schema
from fe_swarm.cli.commands import app
from tools import docstrings, offline, pages, typeset
from tools.examples import blocks, write_cases

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / "docs" / name).read_text()


@pytest.mark.long
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:python|sh)")], ids=lambda page: page.name
)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    write_cases(page, tmp_path)
    printed = ""
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line)
        assert program == "fe-swarm"
        printed += succeed(*arguments)
    if page.name == "tutorial.md":  # it explains each line that it prints
        labels = set(re.findall(r"^ *(\w+)(?![\w/])", printed, re.M))
        assert {word for word in labels if f"`{word}`" not in page.read_text()} == set()
    script = "\n".join(blocks(page, "python"))
    done = subprocess.run(command("-c", script), env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", pages.GENERATED)
def test_a_generated_page_is_up_to_date(name):
    assert text(name) == pages.content(name), "run `make pages`"


@pytest.mark.parametrize(
    ("module", "name"),
    [
        pytest.param(module, name, id=name)
        for module in (fs, fs.reference)
        for name in module.__all__
    ],
)
def test_a_public_name_explains_its_true_arguments(module, name):
    entry = docstrings.describe(module, name)
    hidden = [base for base in entry.bases if base.__name__ not in fs.__all__]
    entries = [entry, *map(docstrings.describe_class, hidden)]
    assert [fault for each in entries for fault in each.faults()] == []


def test_a_missing_or_invented_argument_is_noticed():
    def swim(speed, time):
        """Swim.

        Args:
            speed: How fast.
            noise: How straight.
        """

    assert docstrings.describe(SimpleNamespace(swim=swim), "swim").faults() == [
        "swim: there is no argument noise",
        "swim: the argument time is not explained",
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_formulas_on_a_page_are_typeset(page):
    made = typeset.on_page_content(typeset.on_page_markdown(page.read_text()))
    assert "$`" not in made
    assert made.count('display="block"') == len(blocks(page, "math"))


@pytest.mark.parametrize(
    "written",
    [r"$`\rhoo`$", r"$`\frac{a}{b`$", "$`a^`$", r"$`\operatorname{div} u`$", "$`|m|`$", "$`a` b"],
)
def test_a_faulty_formula_fails_the_build(written):
    with pytest.raises(ValueError, match=r" in: |not closed"):
        typeset.on_page_content(typeset.on_page_markdown(written))


def test_a_page_that_needs_the_network_fails_the_build():
    offline.on_post_page('<a href="https://example.org">a link</a> <img src="images/a.png">')
    with pytest.raises(ValueError, match="offline"):
        offline.on_post_page('<script defer src="https://example.org/a.js"></script>')


def is_named(word, page):
    """As the whole first word of a piece of code."""
    pieces = re.findall(r"`([^`\n]+)`", re.sub(r"(?s)```.*?```", "", page))
    return any(re.match(rf"{re.escape(word)}(?![\w-])", piece) for piece in pieces)


def test_a_longer_word_does_not_document_a_shorter_one():
    assert is_named("h", "`h = 1`") and is_named("--out", "`--out DIR`")
    assert not is_named("h", "`holes`, `a`h`b`") and not is_named("--allow", "`--allow-geo`")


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
        schema.EarlierTable,
        schema.Tracked,
        schema.Measured,
        schema.Output,
        schema.Time,
    ):
        for key in table.model_fields:
            assert is_named(key, text("case-file.md")), key
    for action in typer.main.get_command(app).commands.values():
        for flag in (
            flag for option in action.params for flag in option.opts if flag.startswith("--")
        ):
            assert is_named(flag, text("commands.md")), flag
