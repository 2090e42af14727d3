"""Which config keys can affect a trial."""

import pytest

from emg.config.catalogue import LOSSES, MODELS
from emg.config.relevance import affects


@pytest.mark.parametrize(
    ("norm", "memory", "matters"), [("running", False, True), ("none", True, True), ("none", False, False)]
)
def test_the_prior_matters_to_running_norm_and_to_the_memory(norm, memory, matters):
    values = {"model": "mhcnn", "norm.kind": norm, "memory.enabled": memory}
    assert affects("norm.prior_s", values.get, ring=True) == matters


@pytest.mark.parametrize("key", ["align.enabled", "augment.rotation", "adapt", "memory.enabled", "augment.gain"])
def test_adaptation_and_augmentation_matter_to_lda(key):
    values = {"model": "lda", "augment.classic_models": True}
    assert affects(key, values.get, ring=True)
    assert affects(key, values.get, ring=False) == (key not in ("align.enabled", "augment.rotation"))
    assert affects(key, (values | {"augment.classic_models": False}).get, ring=True) != key.startswith("augment")


@pytest.mark.parametrize(
    ("key", "values", "matters"),
    [
        ("window.length_ms", {}, True),
        ("steps.0.low_hz", {}, True),
        ("plateau.factor", {"model": "lda"}, False),
        ("plateau.factor", {"model": ["lda", "mlp"], "schedule": "plateau"}, True),
        ("norm.tau_s", {"norm.kind": "none"}, False),
        ("norm.tau_s", {"norm.kind": "running", "model": "tcn", "memory.enabled": True}, False),
        ("norm.tau_s", {"norm.kind": "running", "model": "mlp", "norm.cumulative": False}, True),
        ("models.my.nets:Net.width", {"model": "my.nets:Net"}, True),
        ("models.tcn.levels", {"model": "cnn"}, False),
        ("loss.balanced", {"model": "cnn"}, True),
        ("loss.cvar.alpha", {"model": "cnn", "loss.kind": "base"}, False),
        ("loss.trp.weight", {"model": "cnn", "loss.terms": ["grl"], "loss.kind": "base"}, False),
        ("loss.trp.margin", {"model": "cnn", "loss.terms": None, "loss.trp.weight": 0}, False),
    ],
)
def test_only_the_deciding_keys_are_asked_for_and_in_order(key, values, matters):
    asked = {}
    assert affects(key, lambda other: asked.setdefault(other, values[other]), ring=True) == matters
    assert list(asked) == list(values)


@pytest.mark.parametrize(("parts", "attribute"), [(MODELS, "takes"), (MODELS, "is_network"), (LOSSES, "role")])
def test_what_the_catalogue_says_of_a_part_is_what_its_class_says(parts, attribute):
    for name, path in parts.paths.items():
        assert (
            parts.declared(name, attribute) == parts.declared(path, attribute) == getattr(parts.load(name), attribute)
        )
