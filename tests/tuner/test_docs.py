"""The manual against the code: flags, keys and links. tests/cluster/test_manual.py runs its commands."""

import re

import typer.main
from manual import PAGES, blocks, commands
from running import ROOT

from emg.config import SWEEPABLE, Config
from tuner.cli import app
from tuner.spaces.document import flattened
from tuner.spaces.loading import load_space, parse_overrides, shipped_spaces
from tuner.spaces.settings import Settings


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
        if path == ("search",) and given["space"] in (
            "auto",
            "robust",
            "mhcnn",
            "epn612",
            "models",
            "losses",
            "features",
        ):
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


def test_the_readme_lists_every_page():
    assert set(re.findall(r"\(docs/([\w-]+\.md)", PAGES["README.md"])) == PAGES.keys() - {"README.md"}


def test_the_manual_lists_the_keys_that_can_be_swept():
    (listed,) = re.findall(r"can be swept: (.*?)\n\n", PAGES["search-spaces.md"], re.DOTALL)
    assert set(re.findall(r"`(.*?)`", listed)) == set(SWEEPABLE)


def test_the_example_spaces_load(cohort, tmp_path):
    (tmp_path / "s.yaml").write_text(blocks("search-spaces.md", "yaml")[0])
    assert load_space(tmp_path / "s.yaml", cohort, {}).space.defaults()["lr"] == 1e-3
    (tmp_path / "s.yaml").write_text(blocks("in-use.md", "yaml")[0])
    assert load_space(tmp_path / "s.yaml", cohort, {}).settings.limits.delay_ms == 300
