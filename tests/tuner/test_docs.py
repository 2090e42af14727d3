"""The manual against the code. tests/cluster/test_manual.py runs its commands, and tests/test_site.py builds it."""

import re
from importlib.metadata import version

import pytest
from fake_search import fake_search
from manual import PAGES, blocks, commands
from running import ROOT

import tuner
from docs.generator import PLACEHOLDER, SECTIONS, filled, stored_pages
from docs.generator.commands import leaves
from docs.generator.json_keys import keys_of
from docs.generator.markdown import prose
from emg.config import SWEEPABLE, Config
from tuner.searching.status import SearchStatus, TrialStatus
from tuner.spaces.document import flattened
from tuner.spaces.loading import load_space, parse_overrides, shipped_spaces
from tuner.spaces.settings import Settings


@pytest.fixture(scope="module")
def whole():
    """Each page with its generated sections."""
    return {page: filled(text) for page, text in PAGES.items()}


def rows_of(text):
    """The table rows that begin with a name, by that name."""
    return dict(re.findall(r"^\| `([^`]+)` \| (.*) \|$", text, re.MULTILINE))


def test_every_command_in_the_manual_parses_and_its_space_loads(cohort):
    found = [words for page in PAGES for words in commands(page)]
    assert len(found) > 40
    known = leaves()
    for words in found:
        ((path, command),) = [item for item in known.items() if tuple(words[: len(item[0])]) == item[0]]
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


def test_every_generated_section_is_on_one_page():
    assert sorted(name for text in PAGES.values() for name in PLACEHOLDER.findall(text)) == sorted(SECTIONS)


def test_the_stored_reference_is_that_of_the_code():
    stored = {path: path.read_text(encoding="utf-8") for path in (ROOT / "docs/generated").iterdir()}
    expected = stored_pages()
    if f"typer=={version('typer')}" not in (ROOT / "constraints.txt").read_text().split():
        del stored[ROOT / "docs/generated/commands.md"], expected[ROOT / "docs/generated/commands.md"]  # Typer words it
    assert stored == expected, "Run `make docs`."


def test_the_reference_lists_every_command_and_flag(whole):
    sections = dict(section.split("\n", 1) for section in whole["commands.md"].split("\n## ")[1:])
    for path, command in leaves().items():
        flags = {flag for each in command.params for flag in each.opts + each.secondary_opts if flag.startswith("--")}
        listed = " ".join(rows_of(sections[" ".join(path)]))
        assert set(re.findall(r"--[\w-]+", listed)) == flags - {"--json", "--results"}, path


def test_the_reference_lists_every_key_and_shipped_space(whole):
    rows = rows_of(whole["keys.md"])
    assert {*flattened(Config().model_dump() | {"search": Settings().model_dump()}), *shipped_spaces()} <= rows.keys()
    assert {key for key, row in rows.items() if "Can be swept" in row} == set(SWEEPABLE)
    assert rows["window.stride_ms"] == "`10` | The time from one window to the next."
    assert "`relabeled`" in rows["window.variant"] and "`dilations`: `[1, 2, 4]`" in whole["keys.md"]


def test_the_reference_has_the_keys_that_are_printed(tmp_path):
    printed = tuner.status(fake_search(tmp_path).path.name, results=tmp_path)
    assert (printed.keys(), printed["trials"][0].keys()) == (keys_of(SearchStatus).keys(), keys_of(TrialStatus).keys())


def test_help_is_not_taken_for_markup():
    assert prose("Take 'emg*' or `a_*`,\n  not <b> --all.") == r"Take 'emg\*' or `a_*`, not \<b> `--all`."


def test_links_lead_somewhere(whole):
    for page, text in whole.items():
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            path = (ROOT if page == "README.md" else ROOT / "docs") / (target or page)
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", whole[path.name], re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], (page, anchor)


def test_the_pages_that_the_source_names_exist():
    sources = [path for package in ("emg", "tuner", "benchmarks") for path in (ROOT / package).rglob("*.py")]
    named = {page for path in sources for page in re.findall(r"\bdocs/([\w-]+\.md)", path.read_text())}
    assert named and named <= PAGES.keys()


def test_the_readme_lists_every_page():
    assert set(re.findall(r"\(docs/([\w-]+\.md)", PAGES["README.md"])) == PAGES.keys() - {"README.md", "index.md"}


def test_the_example_spaces_load(cohort, tmp_path):
    (tmp_path / "s.yaml").write_text(blocks("search-spaces.md", "yaml")[0])
    assert load_space(tmp_path / "s.yaml", cohort, {}).space.defaults()["lr"] == 1e-3
    (tmp_path / "s.yaml").write_text(blocks("in-use.md", "yaml")[0])
    assert load_space(tmp_path / "s.yaml", cohort, {}).settings.limits.delay_ms == 300
    (tmp_path / "s.yaml").write_text(blocks("auto.md", "yaml")[0])
    assert len(load_space(tmp_path / "s.yaml", cohort, {}).space.tree["ensemble"]) == 2
