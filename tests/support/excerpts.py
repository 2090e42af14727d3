"""Parts of the real cohorts, for tests that need real files but not their figures."""

import shutil

FIRST_REPETITION = "*/*/*/classe_[0-6].dat"
"""In myo-armband, this keeps every user and session."""
ONE_ACTIVITY = "*/type_EMG.csv"
"""In daily-activities, this keeps every person."""


def excerpt(source, target, *patterns):
    """Copy the files of the folder `source` that match the glob `patterns`."""
    for pattern in patterns:
        files = list(source.glob(pattern))
        assert files, f"{source} has no {pattern}"
        for file in files:
            copy = target / file.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
    return target
