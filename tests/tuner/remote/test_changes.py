"""What travels from a head's records to their copy."""

import os
import shutil

import pytest
from running import ROOT

from tuner.remote import protocol
from tuner.remote.changes import Receiver, Sender
from tuner.store.records import Folder


@pytest.fixture
def head(tmp_path):
    folder = Folder(shutil.copytree(ROOT / "tests/fixtures/v2/results/old", tmp_path / "head/old"))
    folder.log_file.write_bytes(os.urandom(3_000_001))
    return folder


@pytest.fixture
def copy(head, tmp_path):
    folder = Folder(tmp_path / "laptop/old")
    fetch(head, folder)
    folder.unsynced_file.unlink()
    return folder


def fetch(head, copy):
    receiver = Receiver(copy)
    records = Sender(head, receiver.known).changes()
    receiver.save(records)
    assert_same(head, copy)
    return records


def assert_same(head, copy):
    end = copy.log_file.read_bytes()
    assert copy.trials() == head.trials() and head.log_file.read_bytes().endswith(end) and 1e6 < len(end) < 1.1e6


def go_on(head, logged):
    head.save_trial(head.trials()[1].model_copy(update={"seconds": logged}))
    with head.log_file.open("ab") as log:
        log.write(os.urandom(logged))


def test_nothing_travels_twice(head, copy):
    records = fetch(head, copy)
    assert set(records.files) <= {"search.json"} and not records.log_blocks and not copy.unsynced_file.exists()


@pytest.mark.parametrize("logged", [1, 20_000, 2_000_000])
def test_only_the_changed_record_and_the_new_end_of_the_log_travel(head, copy, logged):
    go_on(head, logged)
    records = fetch(head, copy)
    assert set(records.files) - {"search.json"} == {"trials/1.json"} and copy.unsynced_file.exists()
    assert len(protocol.encoded(records)) < 1.5 * logged + 20_000


def test_a_follower_gets_each_change_once(head, copy):
    receiver = Receiver(copy)
    sender = Sender(head, receiver.known)
    for logged in (10, 9000, 10):
        go_on(head, logged)
        receiver.save(sender.changes())
        assert_same(head, copy)
        again = sender.changes()
        assert not again.files and not again.log_blocks


def test_a_damaged_copy_is_mended(head, copy):
    (copy.path / "trials/0.json").write_text("{")
    (copy.path / "trials/1.json").unlink()
    copy.header_file.write_text("{")
    copy.log_file.write_bytes(copy.log_file.read_bytes()[5:])
    assert set(fetch(head, copy).files) == {"search.json", "trials/0.json", "trials/1.json"}


def test_work_runs_until_the_head_has_let_go_of_it(head, copy):
    with head.lock():
        assert fetch(head, copy).state == "running"
    assert fetch(head, copy).state == head.state() != "running"


def test_the_request_for_a_huge_search_fits_in_a_command(copy):
    for number in range(2, 12_000):
        (copy.path / f"trials/{number}.json").write_text("{}")
    assert len(protocol.encoded(protocol.Fetch(folder="old", known=Receiver(copy).known))) < 128 << 10
