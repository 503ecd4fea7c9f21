"""Writes the API reference as Markdown."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

import fe_swarm as fs
from tools.docstrings import Entry, describe, describe_class

HERE = Path(__file__).resolve().parent
_LEVELS = "Levels and observers"
_TOPICS = {
    "domain": "Arenas and gridded data",
    "state": "States and boundary conditions",
    "run": _LEVELS,
    "macro": _LEVELS,
    "kinetic": _LEVELS,
    "particles": _LEVELS,
    "output": "Saving and reading results",
    "stability": "Steady states and modes",
    "analysis": "Analysis and figures",
    "tracks": "Tracked agents",
    "velocities": "Measured velocities",
}
"""By the module of `fe_swarm._MODULES`. Any other goes under its own name."""


def topics() -> dict[str, list[Entry]]:
    found: dict[str, list[Entry]] = {}
    shown = set(fs.__all__)
    modules = fs._MODULES  # noqa: SLF001
    for module in sorted(modules, key=lambda module: module == "errors"):
        entries = found.setdefault(_TOPICS.get(module, module.capitalize()), [])
        for entry in (describe(fs, name) for name in modules[module]):
            # A base that users never name, such as Level, still has methods that they call.
            entries += [describe_class(base) for base in entry.bases if base.__name__ not in shown]
            shown.update(base.__name__ for base in entry.bases)
            entries.append(entry)
    found["Reference solutions"] = [describe(fs.reference, name) for name in fs.reference.__all__]
    return found


def page() -> str:
    grouped = topics()
    classes = {entry.name for entries in grouped.values() for entry in entries if entry.is_class}
    rows = [
        f"| [{topic}](#{_slug(topic)}) | {', '.join(_link(e.name, classes) for e in entries)} |"
        for topic, entries in grouped.items()
    ]
    preamble = (HERE / "api-preamble.md").read_text(encoding="utf-8").strip()
    parts = [preamble, "\n".join(["| Topic | Names |", "|---|---|", *rows])]
    for topic, entries in grouped.items():
        parts.append(f"## {topic}")
        if topic == "Reference solutions":
            parts.append(_marked(inspect.getdoc(fs.reference) or "", classes))
        for entry in entries:
            parts += _paragraphs(entry, classes)
    return "\n\n".join(parts) + "\n"


def _paragraphs(entry: Entry, classes: set[str]) -> Iterator[str]:
    text, others = entry.text, classes - {entry.name.split(".")[0]}
    yield f"{'####' if '.' in entry.name else '###'} {'class ' * entry.is_class}`{entry.name}`"
    if entry.signature is not None:
        yield f"```py\n{_call(entry.name, entry.signature)}\n```"
    yield _marked(text.prose, others)
    if text.arguments:
        yield from ("**Arguments**", _listed(text.arguments, others))
    for home, names in entry.inherited.items():
        listed = ", ".join(f"`{name}`" for name in names)
        yield _filled(f"For {listed}, see {_link(home, classes)}.")
    for word, outcome in text.outcomes:
        yield _filled(f"**{word}:** {_marked(outcome, others)}")
    if text.attributes:
        yield from ("**Attributes**", _listed(text.attributes, others))
    if entry.bases:
        bases = " and ".join(_link(base.__name__, classes) for base in entry.bases)
        yield f"It inherits the methods and attributes of {bases}."
    for method in entry.methods:
        yield from _paragraphs(method, classes)


def _call(name: str, signature: inspect.Signature) -> str:
    """Without annotations, which name internal types. The arguments' texts say what they take."""
    given, parts = list(signature.parameters.values()), []
    for i, parameter in enumerate(given):
        starred = (parameter.KEYWORD_ONLY, parameter.VAR_POSITIONAL)
        if parameter.kind is parameter.KEYWORD_ONLY and not (i and given[i - 1].kind in starred):
            parts.append("*")
        stars = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}.get(parameter.kind.name, "")
        default = "" if parameter.default is parameter.empty else f"={_value(parameter.default)}"
        parts.append(f"{stars}{parameter.name}{default}")
    line = f"{name.split('.')[-1]}({', '.join(parts)})"
    return textwrap.fill(line, 76, subsequent_indent="    ", break_on_hyphens=False)


def _value(default: object) -> str:
    if isinstance(default, float):
        return repr(float(f"{default:.4g}"))
    return getattr(default, "__name__", repr(default).replace("'", '"'))


def _listed(meanings: dict[str, str], classes: set[str]) -> str:
    items = (f"- `{name}`: {_marked(meaning, classes)}" for name, meaning in meanings.items())
    return "\n".join(_filled(item, "  ") for item in items)


def _filled(text: str, indent: str = "") -> str:
    """Never with a line that starts like a list, a quotation or a heading."""
    glued = re.sub(r" (?=[-+*>#]|\d+\.)", "\0", text)
    lines = textwrap.fill(
        glued, 100, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return lines.replace("\0", " ")


def _marked(text: str, classes: set[str]) -> str:
    """With links for the names of classes in backticks, and for pages given as docs/NAME.md."""

    def to_class(found: re.Match[str]) -> str:
        return _link(found[1], classes) if found[1] in classes else found[0]

    def to_page(found: re.Match[str]) -> str:
        path = HERE.parent / found[1]
        title = path.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
        return f"[{title}]({path.name}{found[2] or ''})"

    return re.sub(r"(docs/[\w-]+\.md)(#[\w-]+)?", to_page, re.sub(r"`([^`]+)`", to_class, text))


def _link(name: str, classes: set[str]) -> str:
    """The word `class` in headings keeps the anchors of `Check` and `check` apart."""
    return f"[`{name}`](#{'class-' * (name in classes)}{_slug(name)})"


def _slug(heading: str) -> str:
    return re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-"))
