"""`clean`, on made-up records."""

import pytest
from fake_search import fake_search

import tuner
from emg.errors import InputError
from tuner.store.checkpoints import Checkpoints


@pytest.mark.parametrize("elsewhere", [False, True])
def test_checkpoints_go_once_the_search_has_finished_and_its_records_stay(tmp_path, elsewhere):
    folder = fake_search(tmp_path / "results")
    search, trial = folder.search(), folder.trials()[0]
    search.settings = search.settings.model_copy(update={"storage": str(tmp_path / "store") if elsewhere else None})
    trial.checkpoint, trial.predictions = "best.pt", ["0.npz"]
    folder.save_trial(trial)
    for name in ("best.pt", "0.npz"):
        Checkpoints(folder, search).write(name, bytes(500))

    folder.save_header(search.model_copy(update={"state": "stopped"}))
    with pytest.raises(InputError, match="has not finished"):
        tuner.clean("fake", results=folder.results)
    folder.save_header(search)
    before = tuner.status("fake", results=folder.results)
    assert [tuner.clean("fake", results=folder.results)["freed_bytes"] for _ in range(2)] == [1000, 0]
    assert not [*tmp_path.rglob("*.pt"), *tmp_path.rglob("*.npz")]
    assert (folder.trials()[0].checkpoint, folder.trials()[0].predictions) == (None, [])
    assert tuner.status("fake", results=folder.results) == before
