import pytest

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
