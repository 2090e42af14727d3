"""How the names of users, gestures and files are compared and ordered."""

import re
import unicodedata
from collections.abc import Iterable


def canonical(name: object) -> str:
    """One spelling for `Fist`, ` fist ` and `FIST`, and one for `1`, `01` and `1.0`."""
    text = " ".join(unicodedata.normalize("NFKC", str(name)).lower().split())
    if re.fullmatch(r"[+-]?\d{1,18}", text):
        return str(int(text))
    if re.fullmatch(r"[+-]?\d{1,15}[.,]\d*(e[+-]\d\d)?", text):
        number = float(text.replace(",", "."))
        return str(int(number)) if number.is_integer() else repr(number)
    return text


def matching(items: Iterable[str], names: Iterable[str]) -> set[str]:
    """Those of `names` that an item gives: by name, or failing that as a list or range such as `13-20,31`."""
    spelt, found = {name: canonical(name) for name in names}, set()
    for item in items:
        if item in spelt:
            found.add(item)
        elif alike := {name for name in spelt if spelt[name] == canonical(item)}:
            found |= alike
        elif ends := re.fullmatch(r"\s*(\d{1,18})\s*[-–]\s*(\d{1,18})\s*", item):
            span = range(int(ends[1]), int(ends[2]) + 1)
            found |= {name for name in spelt if spelt[name].isdecimal() and int(spelt[name]) in span}
        elif "," in item and all(parts := [matching([part], spelt) for part in item.split(",")]):
            found = found.union(*parts)
    return found


def spelt_alike(names: Iterable[str]) -> list[str]:
    """Each group of `names` that differ only in the spaces and punctuation after letters, quoted for a message."""
    groups: dict[str, list[str]] = {}
    for name in sorted(set(names)):
        groups.setdefault(re.sub(r"(?<=[^\W\d_])[\s_.-]+", "", name), []).append(f"'{name}'")
    return [" and ".join(group) for group in groups.values() if len(group) > 1]


def natural(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts `user2` before `user10`."""
    parts = re.split(r"(\d{1,30})", name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def some(names: Iterable[str], most: int = 8) -> str:
    """The first few of `names`, for a message."""
    listed = list(names)
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def plural(noun: str, count: int) -> str:
    """`noun` in the form that suits `count`, for a message."""
    return noun if count == 1 else f"{noun}s"
