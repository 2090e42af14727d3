import math
from dataclasses import replace

import pytest
from intake import with_background

from emg.config import Config
from emg.errors import InputError
from tuner.spaces.loading import load_space, parse_overrides

EXAMPLE = """\
config:
  model: mhcnn
  loss:
    cvar: {alpha: {uniform: [0.1, 1.0], default: 0.3}}
    kind: {choice: [base, cvar], default: base}
    trp: {margin: {uniform: [0.1, 1.0], default: 0.5}, weight: {choice: [0, 0.5], default: 0}}
  norm:
    kind: {choice: [none, running]}
    tau_s: {choice: [5, 30, inf], default: inf}
  lr: {loguniform: [1e-4, 1e-2]}
search: {trials: 12, sampler: tpe, scheduler: asha}
"""


@pytest.fixture
def load(cohort, tmp_path):
    def loaded(text, overrides=None, **flags):
        (tmp_path / "s.yaml").write_text(text)
        return load_space(tmp_path / "s.yaml", cohort, overrides or {}, flags)

    return loaded


def test_a_split_by_row_cannot_search_what_the_rows_are(load):
    with pytest.raises(InputError, match=r"window\.stride_ms: cannot be searched with a split by row"):
        load("config: {split: {kind: rows}, norm: {kind: standard}, window: {stride_ms: {choice: [200, 300]}}}")


def test_only_what_can_affect_a_trial_is_sampled(load):
    space = load(EXAMPLE).space
    assert space.defaults() == {"loss.kind": "base", "loss.trp.weight": 0, "norm.kind": "none", "lr": 1e-4}
    assert space.sample(lambda _, found: found.values[-1]) == {
        **{"loss.kind": "cvar", "loss.cvar.alpha": 1, "loss.trp.weight": 0.5, "loss.trp.margin": 1},
        **{"norm.kind": "running", "norm.tau_s": math.inf, "lr": 0.01},
    }


def test_a_grid_has_each_distinct_trial_once_and_the_defaults_first(load):
    text = "config: {lr: {choice: [0.1, 0.2], default: 0.2}, model: {choice: [lda, mlp], default: mlp}}"
    loaded = load(text + "\nsearch: {sampler: grid}")
    assert loaded.space.grid() == [{"model": "mlp", "lr": 0.2}, {"model": "lda"}, {"model": "mlp", "lr": 0.1}]
    assert loaded.settings.trials == 3


def test_a_sweep_is_not_sampled_and_applies_only_where_it_acts(load):
    space = load("config: {norm: {kind: {choice: [none, running]}, tau_s: {sweep: [0.5, inf, 5], default: 5}}}").space
    assert space.defaults() == {"norm.kind": "none"} and space.sweep({"norm.kind": "none"}) == {}
    assert space.sweep({"norm.kind": "running"}) == {"norm.tau_s": [5, 0.5, math.inf]}


def test_the_options_of_a_part_in_a_package_are_searched(load):
    part = "emg.models.mhcnn:MHCNN"
    space = load(f"config: {{model: '{part}', models: {{'{part}': {{filters: {{choice: [8, 16]}}}}}}}}").space
    assert space.defaults() == {f"models.{part}.filters": 8}


def test_overrides_and_flags(load):
    overrides = parse_overrides(["lr=3e-3", "search.sampler=random", "config.dropout={uniform: [0, 0.5]}"])
    loaded = load(EXAMPLE, overrides, time="1h30m", seed=4)
    assert (loaded.space.tree["lr"], loaded.space.defaults()["dropout"]) == (0.003, 0.2)
    settings = loaded.settings
    assert (settings.sampler, settings.time, settings.seed, settings.trials) == ("random", 5400, 4, None)
    assert load(EXAMPLE, time="20m", trials=3).settings.trials == 3
    assert load("config: {}").settings.trials == 1


def test_numbers_of_users_and_repetitions_are_cut_to_the_data(cohort):
    found = load_space("user-scaling", cohort, {}).space.distributions
    assert (found["split.train_users"].values, found["split.first_reps"].values) == ([1, 2, 4, 6], [1, 2, 3])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lrr: 0.1", "config.lrr: unknown key. Did you mean 'lr'?"),
        ("norm: {tau: 5}", "config.norm.tau: unknown key. Did you mean 'tau_s'?"),
        ("model: mhcn", "config.model: unknown model 'mhcn'. Did you mean 'mhcnn'?"),
        ("model: {choice: [mhcnn, lsmt]}", "unknown model 'lsmt'. Did you mean 'lstm'?"),
        ("loss: {cvr: {alpha: 1}}", "config.loss.cvr: unknown key. Did you mean 'cvar'?"),
        ("loss: {cvar: {alfa: 1}}", "config.loss.cvar.alfa: unknown key. Did you mean 'alpha'?"),
        ("loss: {cvar: {alpha: {uniform: [0.5, 1.5]}}}", "alpha: must be less than or equal to 1, not 1.5"),
        ("models: {mhcnn: {filters: 0}}", "config.models.mhcnn.filters: must be greater than or equal to 1"),
        ("lr: {unifrom: [0.1, 1]}", "config.lr: unknown distribution 'unifrom'. Did you mean 'uniform'?"),
        ("lr: {loguniform: [0, 1]}", "needs a low end above 0"),
        ("lr: {uniform: [1, 0.1]}", "needs low below high"),
        ("lr: {uniform: [0.1, 1], default: 2}", "the default 2 is not in uniform"),
        ("lr: {choice: []}", "choice needs a list"),
        ("lr: 0,001", "config.lr: must be a valid number"),
        ("outside: {cohorts: other}", "config.outside.cohorts: must be a list in square brackets, not 'other'"),
        ("lr: true", "config.lr: must be a number"),
        ("lr: inf", "config.lr: must be a finite number"),
        ("lr: {sweep: [0.1, 0.2]}", "config.lr: affects training"),
        ("batch_size: {uniform: [16, 64]}", "config.batch_size: takes whole numbers"),
        ("split: {folds: {choice: [2, 3]}}", "trials must be scored on the same data"),
        ("split: {test_share: {uniform: [0.1, 0.5]}}", "trials must be scored on the same data"),
        ("split: {choice: [{kind: users}, {kind: rows}]}", "trials must be scored on the same data"),
        ("split: {folds: 50}", "config.split.folds: 50 folds need as many users"),
        ("window: {length_ms: {choice: [200, 9000]}}", "longer than the longest labelled span (1500 ms)"),
        ("steps: [{kind: butterworth, high_hz: 450}]", "high_hz is 450 Hz, but a signal sampled at 200 Hz"),
        ("model: nowhere:Net", "cannot load the model 'nowhere:Net'"),
        ("model: pathlib:Path", "must subclass emg.Network or emg.Classic"),
        ("model: [mhcnn, lda]", "models that vote must take the same input"),
    ],
)
def test_a_bad_space_is_refused_with_file_line_key_and_cause(load, line, message):
    with pytest.raises(InputError) as caught:
        load(f"# a space\nconfig:\n  {line}\n")
    assert "s.yaml, line 3: " in str(caught.value) and message in str(caught.value)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("", {}, "needs a `config:` section"),
        ("lr: 0.1", {}, "line 1: lr: unknown key"),
        ("config: {}\nformat_version: 5", {}, "format 5 is newer"),
        ("config: {}\nsearch: {trails: 3}", {}, "line 2: search.trails: unknown key. Did you mean 'trials'"),
        ("config: {}", {"time": "soon"}, "--time: .*'soon' is no duration"),
        ("config: {}", {"trials": 0}, "--trials: .*greater than or equal to 1"),
        ("config: {lr: {uniform: [1, 2]}}\nsearch: {sampler: grid}", {}, "a grid needs a choice or an int"),
        ("config: {epochs: {int: [1, 99999999]}}\nsearch: {sampler: grid}", {}, "10000 is the limit"),
    ],
)
def test_bad_settings(load, text, flags, message):
    with pytest.raises(InputError, match=message):
        load(text, **flags)


def test_numbers_in_quotes_are_read_as_numbers(load):
    text = "format_version: '3'\nconfig: {dropout: {choice: [0, 0.3]}, outside: {pretrain_windows: '0'}}\n"
    loaded = load(text + "for_effects: {epochs: '2'}\nsearch: {effects: 'true', margin: '0.5'}")
    config = Config.model_validate(loaded.space.tree)
    assert (config.epochs, config.outside.pretrain_windows) == (2, 0)
    assert (loaded.settings.effects, loaded.settings.margin) == (True, 0.5)


def test_a_space_that_turns_the_band_says_when_the_data_is_no_ring(cohort, caplog):
    flat = replace(cohort, description=replace(cohort.description, ring=False))
    load_space("robust", cohort, {})
    load_space("robust", flat, {"align.enabled": False, "augment.rotation": 0})
    assert not caplog.text
    load_space("robust", flat, {})
    assert "prepare the data with --ring" in caplog.text


def test_a_space_that_trains_on_background_says_when_the_data_has_none(cohort, tmp_path, caplog):
    load_space("control", with_background(cohort, tmp_path), {})
    assert not caplog.text
    load_space("control", cohort, {})
    assert "prepare the data with --background" in caplog.text
