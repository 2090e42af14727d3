"""A wheel's command, which does for its model what `emg-tune live` does."""

import argparse
import logging
import sys
from pathlib import Path

from emg.decoding.packaged import load
from emg.errors import InputError, RunError
from emg.runtime.live.options import Options, add_flags
from emg.runtime.live.session import run


def main() -> None:
    parser = argparse.ArgumentParser(description="An EMG gesture decoder.")
    about = "Run the model on a live signal, show its gestures, and send them on."
    live = parser.add_subparsers(required=True).add_parser("live", help=about, description=about)
    live.add_argument("calibration", nargs="?", type=Path, help="A file that --calibrate saved.")
    add_flags(live)
    given = vars(parser.parse_args())
    logging.getLogger("emg-tune").addHandler(logging.StreamHandler())
    logging.getLogger("emg-tune").setLevel(logging.INFO)
    try:
        run(load(given["calibration"]), Options.of(given))
    except (InputError, RunError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
