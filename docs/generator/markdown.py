"""Writing Markdown from text that was not meant as Markdown, but for its backticks."""

import json
import math
import re
from collections.abc import Iterable, Sequence


def prose(text: str | None) -> str:
    """A docstring or a line of help as one paragraph, in which only `code` is markup."""
    pieces = re.split(r"(`[^`]*`)", " ".join((text or "").split()))
    pieces[::2] = [re.sub(r"(?<!\S)(--[a-z-]+)|([*_<\[$\\])", _escaped, piece) for piece in pieces[::2]]
    return "".join(pieces)


def _escaped(found: re.Match[str]) -> str:
    flag, special = found.groups()
    return f"`{flag}`" if flag else f"\\{special}"


def yaml_value(value: object) -> str:
    """A default as one would write it in a search space."""
    text = "inf" if value == math.inf else value if isinstance(value, str) else json.dumps(value)
    return f"`{text.removesuffix('.0')}`"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def paragraphs(*blocks: str) -> str:
    return "\n\n".join(filter(None, blocks))
