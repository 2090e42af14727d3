"""Numbers, counts and lists as people read them."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    """`1 user`, `2 users`."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def first_few(items: Sequence[str], most: int) -> str:
    """The first `most` items, and an ellipsis if there are more."""
    return ", ".join(items if len(items) <= most else [*items[:most], "..."])


def shortened(text: str, length: int = 24) -> str:
    """At most `length` characters. The middle goes, since names tend to differ at their ends."""
    tail = (length - 1) // 2
    return text if len(text) <= length else f"{text[: length - 1 - tail]}…{text[-tail:]}"


def trial_numbers(numbers: Sequence[int]) -> str:
    """`no trial`, `trial 3`, `trials 3, 5`."""
    listed = first_few([str(number) for number in numbers], 12)
    return f"trial{'s' * (len(numbers) > 1)} {listed}" if numbers else "no trial"


def percent(value: float | None) -> str:
    return "" if value is None else f"{100 * value:.1f}%"


def duration(seconds: float) -> str:
    minutes, whole = divmod(round(seconds), 60)
    return f"{minutes // 60}h{minutes % 60:02}m" if minutes >= 60 else f"{minutes}m{whole:02}s"
