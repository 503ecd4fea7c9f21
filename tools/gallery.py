"""Writes the gallery as Markdown: each demo's picture above its script."""

import ast
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_PREAMBLE = """\
# Gallery

Each picture here is drawn by the script beneath it. Find the one nearest to your problem, and copy
it as a start. The sizes stand at the top of each script; lower them for a faster run.
[Studies](studies.md) and [validation](validation.md) discuss what the scripts measure."""
_SECTIONS = {
    "geometries": "Swarms in real geometries",
    "phases": "Bands, rods and varying media",
    "populations": "Several populations",
    "surfaces": "On curved surfaces",
    "experiments": "From tracked agents",
    "coupling": "Coupled equations and modes",
    "papers": "The source papers, reproduced",
}
"""By the folder of `demos`. Any other comes last, under its own name."""


def page() -> str:
    scripts, parts = sorted(ROOT.glob("demos/*/*.py")), [_PREAMBLE]
    for folder in dict.fromkeys([*_SECTIONS, *(script.parent.name for script in scripts)]):
        parts.append(f"## {_SECTIONS.get(folder, folder.capitalize())}")
        parts += [_exhibit(script) for script in scripts if script.parent.name == folder]
    return "\n\n".join(parts) + "\n"


def _exhibit(script: Path) -> str:
    """The title is the docstring's first line. The anchor is the script's name, which lasts."""
    source, path = script.read_text(encoding="utf-8"), script.relative_to(ROOT).as_posix()
    docstring = ast.get_docstring(ast.parse(source))
    if not docstring:
        raise ValueError(f"{path} needs a docstring, to give it a title")
    title, *rest = (" ".join(paragraph.split()) for paragraph in docstring.split("\n\n"))
    title, caption = title.removesuffix("."), " ".join([*rest[:1], f"Run it with `python {path}`."])
    # The fence is `py`, since the tests run every `python` block and these take minutes.
    return (
        f'<a id="{script.stem}"></a>\n\n### {title}\n\n{caption}\n\n'
        f"![{title}](images/{script.stem}.png)\n\n```py\n{source}```"
    )
