"""The warnings of a live session, which are counted so that a bad link cannot flood the terminal."""

import logging
from collections import Counter
from typing import Literal

Kind = Literal["damaged", "gap", "stalled", "rate", "behind", "unsent"]


class Faults:
    def __init__(self) -> None:
        self.counts = Counter[str]()

    def note(self, kind: Kind, message: str) -> None:
        """Count a fault, and log the 1st, the 10th, the 100th and so on of its kind."""
        self.counts[kind] += 1
        count = self.counts[kind]
        if str(count).rstrip("0") == "1":
            logging.getLogger("emg-tune").warning("Warning (%s, %d so far): %s", kind, count, message)

    def __str__(self) -> str:
        return ", ".join(f"{kind} {count}" for kind, count in self.counts.items())
