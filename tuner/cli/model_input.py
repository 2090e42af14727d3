"""Reading recorded files as the input of a saved model."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emg.errors import InputError
from tuner.cli.flags import flag
from tuner.cli.output import err

if TYPE_CHECKING:
    import numpy as np

    from emg.decoding.model import Model

Ignored = Annotated[list[str] | None, flag("ignore_column")]
Variable = Annotated[str | None, flag("variable")]
FirstLine = Annotated[int | None, flag("first_line")]
Channels = Annotated[list[str] | None, flag("channel")]
Scale = Annotated[float, typer.Option(metavar="FACTOR", help="Multiply the values by this, to match training's.")]


def read_for_model(
    model: "Model",
    files: list[Path],
    ignored: Ignored,
    channels: Channels,
    variable: Variable,
    first_line: FirstLine,
    scale: Scale,
) -> tuple[list["np.ndarray"], list[str]]:
    """Each file's signal, and the warnings about them, which are printed too."""
    from emg.readers.preparing.unlabelled import read_signal

    if scale == 0 or not math.isfinite(scale):
        raise InputError(f"--scale {scale:g}: must be a finite number other than 0.")
    warnings: list[str] = []
    signals = [
        read_signal(
            file,
            model.channels,
            ignored or (),
            rate_hz=model.rate_hz,
            picked=channels or (),
            features=model.window_samples == 1,  # each row of ready-made features is a whole window
            variable=variable,
            first_line=first_line,
            names=model.channel_names,
            unit=model.unit,
            scale=scale,
            warn=warnings.append,
        )
        for file in files
    ]
    for warning in warnings:
        err.print(f"Warning: {warning}")
    return signals, warnings
