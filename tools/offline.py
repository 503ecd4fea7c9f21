"""An MkDocs hook that fails the build if a page would load anything from the network."""

import re
from typing import Any

_TAGS = "script|link|img|iframe|source|video"
_REMOTE = re.compile(rf"""<(?:{_TAGS})\b[^>]*\b(?:src|href)=["']?((?:https?:)?//[^"' >]+)""")


def on_post_page(output: str, **_: Any) -> str:
    if found := _REMOTE.search(output):
        raise ValueError(f"the manual must read offline, but this page loads {found[1]}")
    return output
