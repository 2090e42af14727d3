"""What this Python has installed. `python -m tuner.remote.inventory` prints it, on a head where the agent cannot start.

So it must run on an old Python, with no other package.
"""

from __future__ import annotations

import json
import platform
import re
from importlib.metadata import distributions

MARK = "emg-tune-inventory:"


def installed() -> dict[str, str]:
    """The version of Python and of each package, by its normalised name."""
    found = {"python": platform.python_version()}
    for package in distributions():  # in the order in which imports find them
        metadata = package.metadata
        if metadata and "Name" in metadata:
            found.setdefault(re.sub(r"[-_.]+", "-", metadata["Name"]).lower(), metadata["Version"])
    return found


if __name__ == "__main__":
    print(MARK + json.dumps(installed()))
