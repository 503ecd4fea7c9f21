"""An MkDocs hook that turns GitHub's notation for formulas into MathML, which needs no script."""

import html
import re
from typing import Any
from xml.etree import ElementTree

from latex2mathml.converter import convert

# Other code is matched too, so that a dollar inside it is passed over.
_PIECES = re.compile(
    r"^```math\n(?P<display>.*?)^```$|^(?P<fence>`{3,})[^\n]*\n.*?^(?P=fence)$"
    r"|\$`(?P<inline>[^`]+)`\$|`[^`]+`|(?P<stray>\$`|`\$|```math)",
    re.M | re.S,
)
_NOT_ON_GITHUB = re.compile(r"\\(operatorname|newcommand|def|DeclareMathOperator)\b|[<>|]")
_MARK = re.compile(r"(?:<p>)?DISPLAY([0-9a-f]+)MATH(?:</p>)?|INLINE([0-9a-f]+)MATH")

# Where a browser would set the converter's output otherwise than TeX does.
_MENDED = {
    "&#x0(?:039[1-9A-F]|03A[0-9]|2207);": r'<mi mathvariant="normal">\1</mi>',  # capitals, and ∇
    "&#x02202;": r"<mi>\1</mi>",  # ∂
    "&#x000B1;": r"<mo>\1</mo>",  # ±
    "&#x0(?:002F|007C|27E8|27E9);": r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>',  # /|⟨⟩
    "sin|cos|cot|exp|ln": r'<mo lspace="0.1em" rspace="0.15em">\1</mo>',
}
_SIGN = re.compile(r"(&#x000(?:28|3D);</mo>)<mo>(&#x02212;)</mo>")  # a minus after ( or =


def mathml(latex: str, display: bool = False) -> str:
    """Raises `ValueError` for a formula that would look wrong here or on GitHub."""
    if found := _NOT_ON_GITHUB.search(latex):
        raise ValueError(f"GitHub may refuse or garble {found[0]} in: {latex}")
    bare = re.sub(r"\\[\\{}]", "", latex)
    if bare.count("{") != bare.count("}"):
        raise ValueError(f"the braces do not match in: {latex}")
    # The converter does not know `aligned`, and leaves a single letter in \mathrm italic.
    plain = re.sub(r"\\mathrm(?=\{\w\})", r"\\text", latex.replace("{aligned}", "{align*}"))
    try:
        made = convert(plain, display="block" if display else "inline")
        text = "".join(ElementTree.fromstring(made).itertext())
    except Exception as error:  # the converter's errors share no base
        raise ValueError(f"{type(error).__name__} in: {latex}") from error
    if found := re.search(r"\\[A-Za-z]*|&", text):
        raise ValueError(f"{found[0]} is not understood in: {latex}")
    for symbols, element in _MENDED.items():
        made = re.sub(f"<m[io]>({symbols})</m[io]>", element, made)
    made = made.replace('<mo stretchy="true">&#x000AF;</mo>', '<mo stretchy="false">¯</mo>')
    return _SIGN.sub(r'\1<mo form="prefix">\2</mo>', made)


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Hide each formula in a plain word, which Markdown leaves alone."""

    def hidden(found: re.Match[str]) -> str:
        if found["stray"]:
            line = markdown.count("\n", 0, found.start()) + 1
            raise ValueError(f"a formula is not closed, or is indented, on line {line}")
        for kind in ("display", "inline"):
            if found[kind]:
                return f"{kind.upper()}{found[kind].strip().encode().hex()}MATH"
        return found[0]

    return _PIECES.sub(hidden, markdown)


def on_page_content(content: str, **_: Any) -> str:
    def shown(found: re.Match[str]) -> str:
        latex = bytes.fromhex(found[1] or found[2]).decode()
        made = mathml(latex, display=bool(found[1]))
        made = made.replace("<math ", f'<math alttext="{html.escape(latex)}" ', 1)
        return f'<div class="equation">{made}</div>' if found[1] else made

    return _MARK.sub(shown, content)
