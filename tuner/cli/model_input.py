"""Reading recorded files as the input of a saved model."""

from pathlib import Path
from typing import TYPE_CHECKING

from tuner.cli.data import Channels, FirstLine, Variable
from tuner.cli.output import Ignored, err

if TYPE_CHECKING:
    import numpy as np

    from emg.decoding.model import Model


def read_for_model(
    model: "Model", files: list[Path], ignored: Ignored, channels: Channels, variable: Variable, first_line: FirstLine
) -> tuple[list["np.ndarray"], list[str]]:
    """Each file's signal, and the warnings about them, which are printed too."""
    from emg.readers.preparing.unlabelled import read_signal

    doubts: list[str] = []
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
            warn=doubts.append,
        )
        for file in files
    ]
    for doubt in doubts:
        err.print(f"Warning: {doubt}")
    return signals, doubts
