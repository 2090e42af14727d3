import pytest
from intake import TABLES, write_tables
from typer.testing import CliRunner

from emg.data.options import PrepareOptions
from emg.data.store import open_dataset
from emg.errors import InputError
from emg.readers.preparing.prepare import prepare
from tuner.cli import app


def test_the_stored_options_make_the_same_data_set_in_python_and_as_flags(tmp_path):
    write_tables(source := tmp_path / "in")
    keywords = {"rate": 200, "val_users": [1, 2], "channel": [3, 1], "rename": {"fist": "grip"}, "ring": False}
    data = prepare(source, tmp_path / "out", pattern=TABLES["pattern"], trim=True, **keywords)
    assert (data.options["rate_hz"], data.options["rename"], len(data.options)) == (200, ["fist=grip"], 7)
    assert prepare(source, tmp_path / "again", **data.options).fingerprint == data.fingerprint
    flags = PrepareOptions.of(data.options).as_flags()
    CliRunner().invoke(app, ["data", "prepare", str(source), "--out", str(tmp_path / "flags"), *flags])
    again = open_dataset(tmp_path / "flags")
    assert (again.fingerprint, again.options) == (data.fingerprint, data.options | {"val_users": "1,2"})


@pytest.mark.parametrize(
    ("keywords", "kind", "cause"),
    [
        ({"rate": 200, "rate_hz": 100}, InputError, "--rate is given twice"),
        ({"rate": "fast"}, InputError, "--rate must be a number"),
        ({"patern": "a"}, TypeError, "Did you mean 'pattern'"),
    ],
)
def test_a_mistaken_keyword_is_named(tmp_path, keywords, kind, cause):
    with pytest.raises(kind, match=cause):
        prepare(tmp_path, tmp_path / "out", **keywords)
