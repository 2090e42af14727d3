"""`python -m tuner`, which is the `emg-tune` command."""

import os
import sys

# Python has put the working folder first, where a user's `signal.py` would hide the real module. Even pathlib is
# not safe to import yet.
if not sys.flags.safe_path and not __file__.startswith(os.path.join(sys.path[0], "tuner", "")):  # noqa: PTH118
    del sys.path[0]

from tuner.cli import main

main()
