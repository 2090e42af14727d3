from small import altered

from emg.data.quality import warnings
from emg.data.ring import placements, turned_users


def test_users_whose_band_is_turned_or_mirrored_are_named(cohort, tmp_path):
    assert turned_users(cohort) == []
    worn = {"2": 3, "11": 13}
    data = altered(cohort, tmp_path, lambda user, signal, span: (signal[:, placements(8)[worn.get(user, 0)]], span))
    assert any(text.startswith("The band looks turned or mirrored for users 2, 11.") for text in warnings(data))
