import shutil

import pytest

from emg.data.store import open_dataset
from emg.errors import InputError, RunError
from tuner.evaluation.usage_log import logged_use
from tuner.store.records import Folder


def test_a_test_counts_once_it_has_begun(cohort, tmp_path):
    earlier_tests = shutil.ignore_patterns("test_openings.jsonl")
    data = open_dataset(shutil.copytree(cohort.path.parent, tmp_path / "data", ignore=earlier_tests))
    first, refused, failed, last = (Folder(tmp_path / "_tests" / name) for name in "abcd")
    with logged_use(data, first) as count:
        assert count == 1
    with pytest.raises(InputError), logged_use(data, refused):
        raise InputError("no such cluster")
    with pytest.raises(RunError), logged_use(data, failed):
        failed.path.mkdir(parents=True)
        raise RunError("its driver died")
    with logged_use(data, last) as count:
        assert count == 3
