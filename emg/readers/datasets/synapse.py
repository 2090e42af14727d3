"""The Synapse NeuroTech challenge data."""

import re
from collections.abc import Sequence

from emg.readers.datasets.table import TableReader
from emg.readers.source import File

_PATH = re.compile(r"/session(\d+)_subject_(\d+)/gesture(\d+)_trial0*([1-9]\d*)\.csv$", re.IGNORECASE)


class Synapse(TableReader):
    """`sessionD_subject_N/gestureGG_trialRR.csv`. It has no rest."""

    name = "synapse"
    accepts = ()
    rate_hz = 512.0

    def select(self, files: Sequence[File]) -> list[File]:
        return [
            file.with_fields(session=found[1], user=found[2], label=found[3], rep=str(int(found[4]) - 1))
            for file in files
            if (found := _PATH.search(file.location))
        ]
