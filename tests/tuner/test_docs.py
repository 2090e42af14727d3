"""The manual's commands and examples."""

import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
import typer.main
from running import ROOT, environment, run

from emg.config import Config
from tuner.cli import app
from tuner.spaces.document import flattened
from tuner.spaces.loading import load_space, parse_overrides, shipped_spaces
from tuner.spaces.settings import Settings

PAGES = {path.name: path.read_text() for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
SHORT = ["epochs=1", "epoch_windows=512", "window.stride_ms=250", "val_every=1", "search.confirm.top=0"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.replace("\\\n", " ").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("emg-tune ")]


def leaves(command=None, path=()):
    command = command or typer.main.get_command(app)
    if not hasattr(command, "commands"):
        return {path: command}
    return {k: v for name, child in command.commands.items() for k, v in leaves(child, (*path, name)).items()}


def test_every_command_in_the_manual_parses_and_its_space_loads(cohort):
    found = [words for page in PAGES for words in commands(page)]
    assert len(found) > 40
    for words in found:
        ((path, command),) = [item for item in leaves().items() if tuple(words[: len(item[0])]) == item[0]]
        given = command.make_context("emg-tune", words[len(path) :]).params
        if path == ("search",) and given["space"] in ("robust", "mhcnn", "epn612", "models", "losses", "features"):
            load_space(given["space"], cohort, parse_overrides(given["assignments"] or []))


def test_the_reference_lists_every_command_and_flag():
    for path, command in leaves().items():
        (row,) = re.findall(rf"^\| `{' '.join(path)}[ `].*", PAGES["reference.md"], re.MULTILINE)
        flags = {flag for each in command.params for flag in each.opts + each.secondary_opts if flag.startswith("--")}
        assert set(re.findall(r"`(--[\w-]+)`", row)) == flags - {"--json", "--results"}, path


def test_every_setting_and_shipped_space_is_documented():
    names = [*flattened(Config().model_dump() | Settings().model_dump()), *shipped_spaces()]
    words = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", PAGES["search-spaces.md"]))))
    assert {name.rpartition(".")[2] for name in names} <= words


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            path = (ROOT if page == "README.md" else ROOT / "docs") / (target or page)
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_example_space_loads(cohort, tmp_path):
    (tmp_path / "s.yaml").write_text(blocks("search-spaces.md", "yaml")[0])
    assert load_space(tmp_path / "s.yaml", cohort, {}).space.defaults()["lr"] == 1e-3


@pytest.mark.cluster
def test_the_readme_walk_on_real_recordings(recordings, tmp_path):
    """As written, but that the recordings are at hand, the search is cut short and the UI is left to its own test."""
    (tmp_path / "recordings").mkdir()
    (tmp_path / "recordings" / "myo-armband").symlink_to(recordings.resolve() / "myo-armband")
    done = {}
    for words in commands("README.md"):
        if words[0] != "ui" and words[:2] != ["data", "fetch"]:
            short = ["--trials", "2", *(part for each in SHORT for part in ("--set", each))]
            done[words[0]] = run(*words, *short * (words[0] == "search"), cwd=tmp_path)
    (result,) = done["test"]["results"]
    assert len(result["users"]) == 18 and result["mean"] > 1 / 7
    assert "eval-Male0" in (tmp_path / done["report"]["path"]).read_text()

    shutil.copy(result["model"], tmp_path / "model.pt")
    samples = np.fromfile(next(recordings.glob("myo-armband/Pre*/Male0/*/classe_5.dat")), "<i2").reshape(-1, 8)
    np.savetxt(tmp_path / "recording.csv", samples, "%d", ",")
    (predict,) = commands("using-a-model.md")
    assert len(run(*predict, cwd=tmp_path)["decisions"]) == (len(samples) - 40) // 50 + 1
    script = "\n".join([*blocks("using-a-model.md", "python"), *blocks("reference.md", "python")])
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment(), check=True)


@pytest.mark.cluster
@pytest.mark.parametrize(
    ("source", "options"),
    [
        (
            "myo-readings",
            "--pattern _readings_right_hand/{user}-{session}/*.txt --rate 200 --label-column 9 --skip-damaged",
        ),
        ("synapse", "--pattern Session{session}/*_subject_{user}/gesture{label}_trial{rep}.csv --rate 512"),
    ],
)
def test_tables_read_by_pattern_go_the_whole_way(source, options, recordings, tmp_path):
    split = run("data", "prepare", recordings / source, "--out", "data", *options.split(), cwd=tmp_path)["split"]
    short = [part for each in SHORT for part in ("--set", each)]
    run("search", "mhcnn", "--data", "data", "--name", "s", "--trials", 1, *short, cwd=tmp_path)
    run("export", "s", "--out", "best", cwd=tmp_path)
    (result,) = run("test", "best/1.yaml", "--data", "data", "--no-baseline", cwd=tmp_path)["results"]
    assert sorted(result["users"]) == sorted(split["test"])
