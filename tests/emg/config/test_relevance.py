"""Which config keys can affect a trial."""

import pytest

from emg.config.catalogue import CLASSIC_MODELS, CLASSIFICATION_TERMS, LOSSES, MODELS, SIGNAL_NETWORKS
from emg.config.relevance import affects
from emg.models.classic import Classic
from emg.models.network import Network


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


def test_the_catalogues_lists_agree_with_the_classes():
    assert all(issubclass(kind, Network) and kind.takes == "signal" for kind in map(MODELS.load, SIGNAL_NETWORKS))
    assert all(issubclass(kind, Classic) for kind in map(MODELS.load, CLASSIC_MODELS))
    assert {LOSSES.load(name).role for name in CLASSIFICATION_TERMS} == {"classification"}
