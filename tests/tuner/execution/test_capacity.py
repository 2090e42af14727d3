import pytest

from tuner.execution import capacity
from tuner.execution.capacity import trials_to_start
from tuner.spaces.settings import Resources


@pytest.mark.parametrize(
    ("resources", "fitting", "cluster", "expected"),
    [
        ({}, 4, True, 4),
        ({}, 0, True, 1),
        ({"concurrency": 8}, 4, True, 4),
        ({"wait_for_nodes": True}, 0, True, 1),
        ({"wait_for_nodes": True}, 4, True, 5),
        ({"wait_for_nodes": True, "concurrency": 8}, 4, True, 8),
        ({"wait_for_nodes": True, "concurrency": 4}, 4, True, 4),
        ({"wait_for_nodes": True}, 4, False, 4),
    ],
)
def test_more_trials_than_fit_start_only_where_nodes_are_expected(resources, fitting, cluster, expected):
    assert trials_to_start(Resources(**resources), fitting, cluster) == expected


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu.max": "350000 100000"}, 3),
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu.max": "1600000 100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_a_containers_quota_limits_the_cores(files, expected, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(capacity, "_CGROUP", tmp_path)
    monkeypatch.setattr(capacity.os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    assert capacity.allowed_cores() == expected
