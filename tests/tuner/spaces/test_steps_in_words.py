"""Signal steps as the terminal and the report show them."""

import pytest

from tuner.searching.setting_columns import setting_columns
from tuner.spaces.distribution import shown

RESAMPLE = {"kind": "resample", "max_rate_hz": 600}
FILTERED = [RESAMPLE, {"kind": "butterworth", "low_hz": 20}, {"kind": "notch"}]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ([], "none"),
        ([{"kind": "butterworth", "low_hz": 20, "high_hz": 450.0}], "band-pass 20 to 450 Hz"),
        (
            [{"kind": "butterworth", "high_hz": 5, "order": 2, "zero_phase": True}],
            "low-pass 5 Hz (order 2, zero_phase)",
        ),
        ([{"kind": "notch", "mains_hz": 50}, {"kind": "rectify"}], "notch 50 Hz + rectify"),
        ([{"kind": "notch", "mains_hz": "auto"}], "notch (mains_hz auto)"),
        ([{"kind": "lab:Envelope", "ms": 50}], "lab:Envelope (ms 50)"),
        (["mhcnn", "tcn"], '["mhcnn", "tcn"]'),
    ],
)
def test_steps_are_in_words_with_all_their_options(value, text):
    assert shown(value) == text


def test_a_leaderboard_never_cuts_them():
    (column,) = setting_columns({0: {"steps": [RESAMPLE]}, 1: {"steps": FILTERED}})
    assert column.texts == {0: "resample to at most 600 Hz", 1: "resample to at most 600 Hz + high-pass 20 Hz + notch"}
