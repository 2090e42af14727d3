"""The two general means: a manifest, and recordings from Python."""

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from intake import TABLES, csv, noise, spans_of, write, write_tables

from emg.errors import InputError
from emg.readers.preparing.prepare import prepare

SIGNAL = noise(0, 1000)
SPANS = "file,user,label,start,end\nlong.csv,Ann,rest,0,1.5\nlong.csv,ann,Fist,2,4.25\n"


@pytest.fixture
def listed(tmp_path):
    write(tmp_path / "in/long.csv", csv(SIGNAL))

    def listed(text, **options):
        manifest = write(tmp_path / "manifest.csv", text)
        return prepare(tmp_path / "in", tmp_path / "out", manifest=manifest, rate=200, **options)

    return listed


def test_a_manifest_gives_what_a_pattern_does(listed, tmp_path):
    rows = [(f"user{user}/{label}.csv", user, label) for user, label in write_tables(tmp_path / "in")]
    expected = prepare(tmp_path / "in", tmp_path / "pattern", **TABLES)
    assert listed(csv(rows, ["file", "user", "label"])).fingerprint == expected.fingerprint


def test_each_variable_has_its_own_row(listed, tmp_path):
    with h5py.File(tmp_path / "in/all.h5", "w") as file:
        file.update({str(number): noise(number).T for number in range(12)})
    rows = [("all.h5", number, "ann", day, label) for number, day, label in [(10, 1, "a"), (1, 1, "b"), (0, 2, "a")]]
    data = listed(csv(rows, ["file", "variable", "user", "session", "label"]))
    np.testing.assert_array_equal(data.signal, np.vstack([noise(10), noise(1), noise(0)]))
    assert [(each.session, each.spans[0].gesture) for each in data.in_full()] == [("1", "a"), ("1", "b"), ("2", "a")]


@pytest.mark.parametrize(
    "text",
    [
        SPANS,
        "Our study\n\n" + SPANS.replace(",", ";").replace(".5", ",5").replace(".25", ",25").replace("\n", ";\r\n"),
        'End,Label,File,note,User,Start\n4.25,fist,.\\long.csv,"late, then\ngood",ann,2\n1.5,rest,long.csv,,ann,\n',
        SPANS.replace(",", "\t").encode("utf-16"),
    ],
)
def test_spans_label_one_recording(listed, text):
    data = listed(text)
    np.testing.assert_array_equal(data.signal, SIGNAL)
    assert (data.users, spans_of(data)) == (("ann",), [(0, 0, 300, "rest", 0), (0, 400, 850, "fist", 0)])


def test_a_manifest_may_be_a_workbook(listed, tmp_path):
    book = openpyxl.Workbook()
    for line in SPANS.splitlines():
        book.active.append(line.split(","))
    book.save(path := tmp_path / "manifest.xlsx")
    assert prepare(tmp_path / "in", tmp_path / "book", manifest=path, rate=200).fingerprint == listed(SPANS).fingerprint


@pytest.mark.parametrize(("stored", "typed"), [("zo\u00eb", "zoe\u0308"), ("zoe\u0308", "zo\u00eb")])
def test_a_path_is_found_however_its_accents_are_composed(listed, tmp_path, stored, typed):
    write(tmp_path / f"in/{stored}.csv", csv(noise(1)))
    np.testing.assert_array_equal(listed(f"file,user,label\n{typed}.csv,ann,rest\n").signal, noise(1))


def test_no_user_gets_the_samples_of_another(listed):
    data = listed(SPANS.replace("Ann", "bob") + "long.csv,ann,rest,4.5,\n")
    assert data.users == ("bob", "ann")
    np.testing.assert_array_equal(data.signal, np.vstack([SIGNAL[:300], SIGNAL[400:]]))
    assert [span[:4] for span in spans_of(data)] == [(0, 0, 300, "rest"), (1, 0, 450, "fist"), (1, 500, 600, "rest")]


def test_labels_may_come_from_the_files_and_an_edited_manifest_is_read_again(listed, tmp_path):
    write(tmp_path / "in/long.csv", csv(np.c_[SIGNAL, np.repeat([1, 2], 500)]))
    with pytest.raises(InputError, match="--rest-label"):  # after the files were read
        listed("file,user\nlong.csv,ann\n", label_column=4, rest_label=3)
    data = listed("file,user\nlong.csv,bob\n", label_column=4)
    assert (data.users, data.description.classes) == (("bob",), ("1", "2"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("file,", "path,", "no header with the columns file, user"),
        ("start", "onset", "need all of the columns start, end and label"),
        ("long.csv,ann", "lang.csv,ann", "line 3: the source has no file 'lang.csv'"),
        ("Fist", "", "line 3: the label is missing"),
        *(("Ann", name, "line 2: the user is missing, or a spreadsheet") for name in ("#N/A", "#DIV/0!", "1E+05")),
        ("Ann", "Ann.", r"has the users 'ann' and 'ann\.'"),
        ("Fist,2,4.25", "Fist,400,850", "line 3: 400 to 850 is no span within the 5 s.*in seconds"),
        ("2,4.25", "2,1.75", "line 3: 2 to 1.75 is no span"),
        ("4.25", "0:04", "line 3: the end '0:04' is no number of seconds"),
        ("4.25", '"4,250"', "decimals or thousands"),
        ("4.25", "4,25", "line 3: 6 values, where the header has 5"),
        ("ann,Fist,2", "bob,Fist,1", "'rest' and 'fist' overlap at 1 s"),
        ("Fist,2", "Fist,0", "line 3: names the same signal as .*line 2"),
        (SPANS, "file,user,label\nlong.csv,ann,a\n./long.csv,ann,b\n", "line 3: names the same signal"),
        ("label,start", "label,label", "'label' twice"),
    ],
)
def test_a_mistake_in_a_manifest_is_named(listed, old, new, cause):
    with pytest.raises(InputError, match=cause):
        listed(SPANS.replace(old, new))


@pytest.mark.parametrize(
    "options", [{}, {"pattern": "*.csv"}, {"pattern": "*.csv", "label_column": "grip"}, {"variable": "x", **TABLES}]
)
def test_the_refusal_of_a_layout_names_both_means(tmp_path, options):
    write_tables(tmp_path / "in", [1])
    with pytest.raises(InputError, match=r"--manifest.*tuner\.prepare"):
        prepare(tmp_path / "in", tmp_path / "out", **options)


def test_python_gives_what_files_do(tmp_path):
    signals = write_tables(tmp_path / "in")
    tuples = [(signal, label, user) for (user, label), signal in signals.items()]
    frames = [pd.DataFrame(signal).assign(label=label, user=user) for signal, label, user in tuples]
    expected = prepare(tmp_path / "in", tmp_path / "files", **TABLES).fingerprint
    dicts = [{"signal": signal, "user": int(user), "label": [label] * 50} for signal, label, user in tuples]
    frame = pd.concat(frames).astype({"label": "category"})  # its index starts again with each recording
    for source in (iter(tuples), dicts, frame):
        assert prepare(source, tmp_path / "python", rate=200).fingerprint == expected


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (SIGNAL, "not a path, a DataFrame or a list"),
        ([SIGNAL], r"data\[0\]: not a tuple or dict"),
        ([{"signal": SIGNAL, "label": 1, "subject": 2}], r"data\[0\]: not a tuple or dict"),
        ([(SIGNAL, 1, "ann"), (SIGNAL, 2)], r"data\[1\]: has signal, label, but"),
        ([(SIGNAL, [1, 2])], "2 label values for 1000 samples"),
        ([(SIGNAL, None)], "the label is missing"),
        ([([[1, 2], [3]], "a")], r"not a \(time, channels\) array"),
        (pd.DataFrame(SIGNAL), "label_column"),
        (pd.DataFrame(SIGNAL).assign(label=[1, "a"] * 500), "one type each"),
    ],
)
def test_a_mistake_in_python_is_named(tmp_path, source, cause):
    with pytest.raises(InputError, match=cause):
        prepare(source, tmp_path, rate=200)
