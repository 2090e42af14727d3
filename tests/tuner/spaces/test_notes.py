"""The notes that come before a search whose space probably does not do what was meant."""

import numpy as np
import pytest
import yaml
from small import data_set

import tuner
from emg.config import Config
from emg.data.recording import Span, Split
from emg.losses.total import active_terms
from tuner.spaces.loading import load_space, parse_overrides, shipped_spaces


@pytest.fixture
def notes(cohort, caplog):
    def of(space, *assignments):
        caplog.clear()
        load_space(space, cohort, parse_overrides(list(assignments)))
        return caplog.messages

    return of


@pytest.mark.parametrize(
    ("space", "assignment", "words"),
    [
        ("losses", "loss.trp.margin=0.3", "add the trp term to every trial, also where loss.kind is base, rest"),
        ("losses", "loss.grl.weight={choice: [0.1, 1]}", "add the grl term to every trial"),
        ("losses", "loss.proto.weight={choice: [0, 1]}", "switches the proto term off, even in trials whose"),
        ("reference", "loss.trp.margin=0.3", "although loss.kind is never trp"),
        ("demo", "loss.kind=trp", "switches the trp term off"),
        ("reference", "loss.cvar.alpha=0.5", "--set: no trial is affected by config.loss.cvar.alpha."),
        ("reference", "norm.tau_s={choice: [5, 30]}", "no trial is affected by config.norm.tau_s."),
        ("models", "models.tcn.levels=3", "no trial is affected by config.models.tcn.levels."),
        ("auto", "align.enabled={choice: [true, false]}", "the baseline now has false, where the space had true."),
        ("auto", "lr={loguniform: [1e-3, 1e-2]}", "To keep that, add `default: 0.005`."),
        ("losses", "search.grace=0.5", "no trial is affected by search.grace."),
    ],
)
def test_a_likely_mistake_gets_one_note(notes, space, assignment, words):
    (note,) = notes(space, assignment)
    assert words in note


@pytest.mark.parametrize(
    ("space", "assignment"),
    [
        ("reference", "loss.trp={weight: 0.33, margin: 0.3}"),
        ("demo", "loss.trp.margin=0.3"),
        ("losses", "loss.cvar.alpha=0.5"),
        ("models", "models.lstm.layers=2"),
        ("mhcnn", "norm.kind=none"),
    ],
)
def test_what_acts_as_written_gets_none(notes, space, assignment):
    assert notes(space, assignment) == []


NEED_OTHER_DATA = {
    *("control", "epn612-within-user", "fingers", "neuro-ensemble"),
    *("ninapro", "ninapro-user-scaling", "rock-paper-scissors"),
}


@pytest.mark.parametrize("name", sorted(shipped_spaces().keys() - NEED_OTHER_DATA))
def test_a_copy_of_a_shipped_space_gets_none(notes, name):
    assert notes(shipped_spaces()[name]) == []


def test_a_file_gets_the_notes_in_a_dry_run_too(cohort, tmp_path, caplog):
    config = (
        "config:\n  epochs: 1\n  loss:\n    kind: {choice: [base, trp]}\n    trp: {margin: 0.3}\n  fit_windows: 9\n"
    )
    (tmp_path / "s.yaml").write_text(config + "  batch_size: 32\n  val_every: 20")
    tuner.search(tmp_path / "s.yaml", cohort.path.parent, dry_run=True, results=tmp_path)
    assert "s.yaml, line 5: config.loss.trp: these options add the trp term to every trial" in caplog.text
    assert "s.yaml: no trial is affected by config.fit_windows." in caplog.text


def test_the_remedy_gives_the_term_only_to_trials_that_choose_it(cohort, notes):
    (note,) = notes("losses", "loss.trp.margin=0.3")
    remedy = yaml.safe_load(note.partition("sections: ")[2].rstrip(".").replace("...", "margin: 0.3"))
    space = load_space("losses", cohort, remedy).space
    terms = [active_terms(Config.model_validate(space.filled(point)).loss) for point in space.grid()]
    assert [list(own) for own in terms] == [["base"], ["base", "trp"]] and terms[1]["trp"]["margin"] == 0.3


def test_adapting_to_ready_made_features_gets_a_note(tmp_path, caplog):
    recordings = [(user, np.eye(8, dtype=np.float32), [Span(0, 4, "a", 0), Span(4, 8, "b", 0)]) for user in "123"]
    data = data_set(tmp_path, recordings, split=Split(("1",), ("2",), ("3",)), kind="features")
    load_space("reference", data, {"model": "lda", "adapt": 1})
    assert "the data set holds no signal" in caplog.text
