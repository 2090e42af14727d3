import pytest
from intake import TABLES, csv, noise, spans_of, write, write_tables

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


@pytest.mark.parametrize(
    ("options", "rest_file"),
    [
        ({"rename": ["rest=fist", "fist=rest"]}, "fist"),
        ({"rename": ["rest=open", "fist=rest"]}, "fist"),
        ({"rename": ["rest=fist", "fist=rest"], "rest_label": "rest"}, "fist"),
        ({"rename": ["rest=fist", "fist=rest"], "rest_label": "fist"}, "rest"),
        ({"rename": ["rest=calm"]}, "rest"),
    ],
)
def test_rest_goes_with_its_name_when_gestures_are_swapped(tmp_path, options, rest_file):
    write_tables(tmp_path / "in", [1])
    data = prepare(tmp_path / "in", tmp_path / "out", **TABLES, **options)
    (span,) = data.spans[data.spans["gesture"] == data.rest]
    assert data.origins()[span["recording"]] == f"user1/{rest_file}.csv"


@pytest.mark.parametrize(
    ("ignored", "kept"),
    [
        ("9-22", ["1", "1-2", "2"]),
        ("2,10-11", ["1", "1-2", "9"]),
        ("1,2", ["1-2", "9", "10"]),
        ("1-2", ["1", "2", "9", "10"]),
    ],
)
def test_labels_are_ignored_by_range_unless_one_has_that_name(tmp_path, ignored, kept):
    source = [(noise(0), label) for label in ("1", "2", "9", "10", "1-2")]
    assert list(prepare(source, tmp_path, rate=200, ignore_label=ignored).description.classes) == kept


@pytest.mark.parametrize("option", [{"ignore_label": "9-22"}, {"rest_label": 7}, {"rename": "7=a"}, {"test_users": 7}])
def test_what_the_paths_rule_out_is_refused_before_any_file_is_read(prepared, option):
    calls = []
    with pytest.raises(InputError, match=f"--{next(iter(option)).replace('_', '-')}: "):
        prepared(progress=lambda *counts: calls.append(counts), **option)
    assert not calls
