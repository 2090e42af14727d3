"""Constraints between keys, steps, ranges inside a choice, and samplers of one's own."""

import math

import pytest

from emg.errors import InputError
from tuner.spaces.constraints import Constraint
from tuner.spaces.loading import load_space

WINDOWS = "window: {length_ms: {int: [100, 300], step: 50}, stride_ms: {int: [10, 200], default: 10}}"


@pytest.fixture
def load(cohort, tmp_path):
    def loaded(config, *constraints, search="seed: 0"):
        listed = "".join(f"\n    - {each}" for each in constraints) or " []"
        (tmp_path / "s.yaml").write_text(f"config: {{{config}}}\nsearch:\n  {search}\n  constraints:{listed}\n")
        return load_space(tmp_path / "s.yaml", cohort, {})

    return loaded


@pytest.mark.parametrize(
    ("text", "values", "expected"),
    [
        ("a.b <= c / 2", {"a.b": 50, "c": 100}, True),
        ("a.b <= c / 2", {"a.b": 51, "c": 100}, False),
        ("1e-3 < lr * 2 ** n <= 1", {"lr": 1e-3, "n": 1}, True),
        ("1e-3 < lr * 2 ** n <= 1", {"lr": 1e-3, "n": 10}, False),
        ("steps.0.low_hz % 5 == 0 and -models.my.nets:Net.width < -7", {"steps.0.low_hz": 7}, False),
        ("steps.0.low_hz % 5 == 0 and -models.my.nets:Net.width < -7", {"models.my.nets:Net.width": 8}, True),
        ("a + b <= 0.3", {"a": 0.1, "b": 0.2}, True),
        ("not on or a > 1", {"on": True, "a": 1}, False),
        ("not (a > 1)", {"a": None}, True),
        ("a == 0 or 1 / a < 2", {"a": 0}, True),
        ("1 / a < 2", {"a": 0}, False),
        ("a < 9 ** 9 ** 9 ** 9", {"a": 0}, False),
        ("tau > 1e9", {"tau": math.inf}, True),
    ],
)
def test_what_a_constraint_allows(text, values, expected):
    assert Constraint(text).holds(values) is expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open(lr) > 1", r"at character 1 of .*`open\(lr\)` is not allowed"),
        ("lr < 1 and model == 'lda'", "at character 21 .*`'lda'` is not allowed"),
        ("lr in [1, 2]", "is not allowed"),
        ("lr < (1).real", r"`\(1\).real` is not allowed"),
        ("lr < 1 if epochs else 2", "is not allowed"),
        ("epochs & 1 == 0", "`epochs & 1` is not allowed"),
        ("lr = 1", "at character 4 .*cannot be read"),
        ("lr < 0,5", "is not allowed"),
        ("lr ≤ 1", "at character 4 .*'≤' is not allowed"),
        ("lr + 1", "is no condition"),
        ("1 < 2", "is no condition"),
        ("(" * 140 + "lr < 1", "cannot be read"),
        ("lr < 1" + " + 1" * 99, "longer than 300"),
        ("lr.__class__ > 1", "'lr.__class__' is no config key"),
        ("window.stride < 5", "Did you mean 'window.stride_ms'"),
        ("model > 1", "'model' is not a number"),
        ("smooth_ms > 1", "'smooth_ms' is swept"),
        ("window.stride_ms > window.length_ms * 3", "baseline has window.stride_ms=10, .*no config of the space does"),
    ],
)
def test_a_wrong_constraint_is_refused_with_its_place(load, text, message):
    with pytest.raises(InputError, match=rf"s\.yaml, line 6: search\.constraints\.1: .*{message}"):
        load(WINDOWS + ", smooth_ms: {sweep: [0, 50]}", "epochs > 1", f'"{text}"')


def test_a_portfolio_and_a_study_of_effects_keep_to_the_constraints(load):
    rule = "window.stride_ms <= window.length_ms / 2"
    with pytest.raises(InputError, match=r"search\.portfolio\.0: breaks the constraint"):
        load(WINDOWS, rule, search="portfolio: [{window.stride_ms: 150}]")
    with pytest.raises(InputError, match=r'tries \{"window.stride_ms": 200\}, which breaks'):
        load(WINDOWS, rule, search="effects: true")


def test_a_key_that_cannot_affect_a_trial_does_not_rule_it_out(load):
    space = load("model: {choice: [mhcnn, power_lda]}, lr: {choice: [1e-4, 1e-2]}", "lr > 1e-5 and lr < 1e-3").space
    assert space.grid() == [{"model": "mhcnn", "lr": 1e-4}, {"model": "power_lda"}]
    assert not space.broken_constraint({"model": "power_lda", "lr": 1e-2})


def test_a_grid_of_steps_and_of_ranges_inside_a_choice(load):
    config = "dropout: {choice: [0, {uniform: [0.1, 0.4], step: 0.1}]}"
    assert [point["dropout"] for point in load(config, search="sampler: grid").space.grid()] == [0.2, 0, 0.1, 0.3, 0.4]
    config = "loss: {choice: [{kind: base}, {kind: cvar, cvar: {alpha: {uniform: [0.5, 1], step: 0.5}}}]}"
    grid = load(config, search="sampler: grid").space.grid()
    assert [point["loss"].get("cvar") for point in grid] == [None, {"alpha": 0.5}, {"alpha": 1}]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("epochs: {int: [1, 10], step: 4}", "steps of 4 do not lead from 1 to 10"),
        ("epochs: {int: [1, 10], step: 0.5}", "step must be a whole number above 0"),
        ("dropout: {uniform: [0, 0.5], step: -0.1}", "step must be a number above 0"),
        ("dropout: {uniform: [0, 0.5], step: 0.1, default: 0.25}", "default 0.25 is not in .* in steps of 0.1"),
        ("lr: {loguniform: [0.1, 0.5], step: 0.1}", "takes only `default` beside it, not 'step'"),
        ("epochs: {uniform: [1, 2], step: 0.5}", "takes whole numbers"),
        ("epochs: {choice: [1, {uniform: [2, 4]}]}", "takes whole numbers"),
        ("dropout: {choice: [0, {uniform: [0.5, 1.5]}]}", "must be less than 1"),
        ("dropout: {choice: [0, {unifrom: [0.1, 0.5]}]}", "unknown distribution 'unifrom'"),
        ("smooth_ms: {sweep: [0, {uniform: [1, 5]}]}", "a sweep lists plain values"),
    ],
)
def test_a_wrong_step_or_inner_range_is_refused(load, config, message):
    with pytest.raises(InputError, match=rf"line 1: config\.\w+: .*{message}"):
        load(config)


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ("sampler: tep", "Did you mean 'tpe'"),
        ("sampler: nowhere:Sampler", "cannot load the sampler 'nowhere:Sampler'"),
        ("sampler: pathlib:Path", "must subclass optuna.samplers.BaseSampler"),
        ("sampler: tpe\n  sampler_options: {multivariat: true}", "cannot make the sampler 'tpe' .*multivariat"),
    ],
)
def test_a_wrong_sampler_is_refused(load, search, message):
    with pytest.raises(InputError, match=rf"line 3: search\.sampler: .*{message}"):
        load(WINDOWS, search=search)
