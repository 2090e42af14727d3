"""The shortcuts through Ray's private parts, in tuner/execution/ray/internals.py. Nothing here starts Ray."""

import re
from pathlib import Path

import pytest
from running import ROOT

from tuner.execution.ray import internals


@pytest.fixture(autouse=True)
def probed_anew(monkeypatch):
    monkeypatch.delenv(internals.SWITCH, raising=False)
    internals._is_open.cache_clear()
    yield
    internals._is_open.cache_clear()


@pytest.mark.parametrize("shortcut", internals.RELIED_ON)
def test_the_installed_ray_has_what_the_shortcut_relies_on(shortcut):
    assert internals.lacking(shortcut) == [], "Searches still work with this Ray, but more slowly. Adapt internals.py."


def switch_off(monkeypatch):
    monkeypatch.setenv(internals.SWITCH, "0")


def change_rays_source(monkeypatch):
    read_text = Path.read_text
    monkeypatch.setattr(Path, "read_text", lambda *arguments: read_text(*arguments).replace("_", "__"))


def move_rays_files(monkeypatch):
    moved = {name: {f"old/{file}": each for file, each in files.items()} for name, files in internals.RELIED_ON.items()}
    monkeypatch.setattr(internals, "RELIED_ON", moved)


@pytest.mark.parametrize("close", [switch_off, change_rays_source, move_rays_files])
def test_a_closed_shortcut_leaves_ray_as_it_is(close, monkeypatch):
    from ray._private import node, services, utils
    from ray.air.execution._internal.actor_manager import RayActorManager

    parts = node.Node, services, utils, RayActorManager
    before = [dict(vars(part)) for part in parts]
    close(monkeypatch)
    internals.start_lean(300, 1)
    internals.retry_only_the_lost_report()
    assert [dict(vars(part)) for part in parts] == before
    assert not internals.can_start_workers_ahead()
    assert internals.without_helper_actors(object) is object


def test_a_report_lost_with_its_node_counts_as_the_actors_death(monkeypatch):
    from ray.air.execution._internal.actor_manager import RayActorManager, TrackedActor, TrackedActorTask
    from ray.exceptions import ObjectLostError, RayActorError

    monkeypatch.setattr(RayActorManager, "_actor_task_failed", RayActorManager._actor_task_failed)  # to restore it
    monkeypatch.setattr(RayActorManager, "_cleanup_actor", lambda *_, **__: None)  # no actor was started
    internals.retry_only_the_lost_report()
    heard = []
    task = TrackedActorTask(TrackedActor(1, on_error=lambda _, error: heard.append(type(error))))
    RayActorManager(None)._actor_task_failed(tracked_actor_task=task, exception=ObjectLostError("00", None, ""))
    assert heard == [RayActorError]


def test_no_other_file_uses_a_private_part():
    private = re.compile(r"\bray(\.\w+)*\._[a-z]|from ray\S* import .*\b_\w|\b_(node_ip_address|temp_dir)\b", re.I)
    using = [path.name for path in (ROOT / "tuner").rglob("*.py") if private.search(path.read_text())]
    assert using == ["internals.py"]
