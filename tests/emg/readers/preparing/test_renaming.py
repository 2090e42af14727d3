import pytest
from intake import TABLES, csv, noise, spans_of, write

from emg.errors import InputError
from emg.readers.preparing.prepare import prepare


@pytest.fixture
def prepared(tmp_path):
    for label in range(3):
        write(tmp_path / f"in/user1/{label}.csv", csv(noise(label)))
    return lambda **options: prepare(tmp_path / "in", tmp_path / "out", **TABLES, **options)


@pytest.mark.parametrize(
    ("options", "gestures", "rest"),
    [
        ({"rename": ["0=rest", "01=Fist", "2=fist"]}, ["rest", "fist", "fist"], "rest"),
        ({"rename": {1: "2", 2: "1"}}, ["0", "2", "1"], None),
        ({"rename": "0=calm", "rest_label": 0}, ["calm", "1", "2"], "calm"),
        ({"rename": "0=calm", "rest_label": "calm"}, ["calm", "1", "2"], "calm"),
    ],
)
def test_gestures_get_their_new_names(prepared, options, gestures, rest):
    data = prepared(**options)
    assert [span[3] for span in spans_of(data)] == gestures
    assert (data.description.classes, data.description.rest) == (tuple(dict.fromkeys(gestures)), rest)


@pytest.mark.parametrize(
    ("rename", "cause"),
    [("fist", "OLD=NEW"), ("1=", "OLD=NEW"), ("7=fist", "is called '7'"), (["1=a", "1=b"], "both 'a' and 'b'")],
)
def test_a_mistaken_rename_is_refused(prepared, rename, cause):
    with pytest.raises(InputError, match=cause):
        prepared(rename=rename)
