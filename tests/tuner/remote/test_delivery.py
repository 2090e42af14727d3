"""What a head is told of MLflow, and what the submitting machine sends by itself."""

import json
import logging
import os
import shutil
import tempfile
from unittest import mock

import pytest
from running import ROOT, free_port, mlflow_runs

from emg.errors import RunError
from tuner.cli import app
from tuner.remote import delivery, handover, protocol
from tuner.store.records import Folder
from tuner.tracking.credentials import server_credentials, server_uri, without_secrets

USERNAME, PASSWORD, TOKEN = (f"MLFLOW_TRACKING_{name}" for name in ("USERNAME", "PASSWORD", "TOKEN"))


@pytest.fixture(autouse=True)
def own_environment(tmp_path):
    others = {name: value for name, value in os.environ.items() if not name.startswith("MLFLOW_TRACKING")}
    with mock.patch.dict(os.environ, others | {"HOME": str(tmp_path), "RAY_AUTH_TOKEN": "0" * 64}, clear=True):
        yield


@pytest.mark.parametrize(
    ("uri", "told", "credentials"),
    [
        ("https://lab.test:8443/mlflow/", "https://lab.test:8443/mlflow", {}),
        ("http://a%40b:hush@hush%2F@lab.test", "http://lab.test", {USERNAME: "a@b", PASSWORD: "hush@hush/"}),
        ("http://me:hush/hush@lab.test", None, {}),
        ("postgresql://me:hush@lab.test/mlflow", None, {}),
    ],
)
def test_the_head_is_told_of_a_server_apart_from_its_password(uri, told, credentials):
    os.environ["MLFLOW_TRACKING_URI"] = uri
    assert (server_uri(), server_credentials()) == (told, credentials)
    assert "hush" not in without_secrets(f"No answer from {uri}.")


def test_credentials_come_from_mlflows_file_and_variables(tmp_path):
    (tmp_path / ".mlflow").mkdir()
    (tmp_path / ".mlflow/credentials").write_text(f"[mlflow]\n{USERNAME.lower()} = me\n{PASSWORD.lower()} = old")
    os.environ.update({PASSWORD: "newer", TOKEN: "hush"})
    assert server_credentials() == {USERNAME: "me", PASSWORD: "newer", TOKEN: "hush"}
    assert without_secrets("Invalid header 'Bearer hush'") == "Invalid header 'Bearer ***'"


@pytest.mark.parametrize(
    ("uri", "own_store", "said"),
    [
        ("postgresql://me:hush@lab.test/mlflow", None, "only told of an MLflow server"),
        ("http://me:hush@lab.test", "http://other.test", "its own MLflow store, http://other.test"),
    ],
)
def test_a_head_that_will_not_use_the_store_gets_no_credentials_and_the_user_is_told(uri, own_store, said, caplog):
    os.environ.update({"MLFLOW_TRACKING_URI": uri, TOKEN: "hush"})
    greeting = protocol.Greeting(installed={}, has_data=True, in_use=False, own_store=own_store)
    with caplog.at_level(logging.INFO, "emg-tune"):
        assert delivery.arrange(None, greeting) is None
    assert said in caplog.text and "hush" not in caplog.text


def test_credentials_are_private_replace_the_heads_and_are_claimed_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "emg-tune-credentials-unclaimed").touch()
    os.utime(tmp_path / "emg-tune-credentials-unclaimed", (0, 0))
    (tmp_path / "credentials.json").write_text(json.dumps({"variables": {TOKEN: "hush"}}))
    ticket = handover.receive().ticket
    assert [path.stat().st_mode & 0o777 for path in tmp_path.iterdir()] == [0o600]
    os.environ[PASSWORD] = "the head's"
    handover.claim(ticket)
    assert server_credentials() == {TOKEN: "hush"} and not list(tmp_path.iterdir())
    with pytest.raises(RunError, match="gone"):
        handover.claim(ticket)


def test_sync_sends_an_ended_copy_without_its_head_and_fails_on_a_running_one(tmp_path):
    os.environ["MLFLOW_TRACKING_URI"] = uri = f"sqlite:///{tmp_path}/named.db"
    folder = Folder(shutil.copytree(ROOT / "tests/fixtures/v2/results/old", tmp_path / "results/old"))
    folder.remote_file.write_text(json.dumps({"address": f"http://127.0.0.1:{free_port()}", "data": "data"}))
    sync = ["sync", "--results", str(folder.results)]
    folder.save_header(folder.header().model_copy(update={"state": "running"}))
    with pytest.raises(RunError, match=r"old: .* could not be fetched from the head"):
        app(sync, standalone_mode=False)
    assert not (tmp_path / "named.db").exists()

    folder.save_header(folder.header().model_copy(update={"state": "stopped"}))
    app(sync, standalone_mode=False)
    assert len(mlflow_runs(uri, "old", "trial")[1]) == 2
