"""Configs and spaces of earlier formats keep their results."""

import pytest
import yaml

from emg.config import Config
from tuner.evaluation.configs import read_request
from tuner.spaces.loading import load_space

ADAPTIVE = {
    "align": {"enabled": True},
    "adapt": 1,
    "memory": {"enabled": True},
    "augment": {"rotation": 1, "gain": 0.2},
    "split": {"turned_share": 0.5},
}


def written(folder, version, model, **sections):
    tree = {"config": {"model": model, **ADAPTIVE}, **sections} | ({"format_version": version} if version else {})
    (folder / "old.yaml").write_text(yaml.safe_dump(tree))
    return folder / "old.yaml"


def in_use(tree):
    config = Config.model_validate(tree)
    return [
        config.align.enabled,
        config.adapt,
        config.memory.enabled,
        config.augment.rotation,
        config.split.turned_share,
    ]


@pytest.mark.parametrize(
    ("version", "model", "adapts", "augments_classic_models"),
    [
        (1, "lda", False, False),
        (2, ["mlp", "lda"], False, False),
        (2, "cnn_hcf", False, True),
        (2, "mhcnn", True, True),
        (3, "lda", True, True),
        (None, "lda", True, True),
    ],
)
def test_what_a_model_ignored_stays_off(cohort, tmp_path, caplog, version, model, adapts, augments_classic_models):
    path = written(tmp_path, version, model)
    (tested,) = read_request([path], cohort, with_baselines=False).configs
    for tree in (tested.config, load_space(path, cohort, {}).space.tree):
        augment = Config.model_validate(tree).augment
        assert list(map(bool, in_use(tree))) == [adapts] * 5
        assert (augment.gain, augment.classic_models) == (0.2, augments_classic_models)
    assert ("so they stay off" in caplog.text) != adapts


def test_the_baseline_is_judged_by_its_own_model(cohort, tmp_path):
    path = written(tmp_path, 2, "mhcnn", baseline={"model": "lda", **ADAPTIVE})
    given, baseline = read_request([path], cohort, with_baselines=True).configs
    assert all(in_use(given.config)) and not any(in_use(baseline.config))


def test_a_space_of_both_kinds_of_model_says_that_it_has_changed(cohort, tmp_path, caplog):
    space = load_space(written(tmp_path, 2, {"choice": ["mhcnn", "mlp"]}), cohort, {}).space
    assert all(in_use(space.tree)) and "they now act on all its trials" in caplog.text
