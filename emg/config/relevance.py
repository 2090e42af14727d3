"""Which config keys can affect a trial, given its other values."""

from collections.abc import Callable
from typing import Any

from emg.config.catalogue import CLASSIC_MODELS, CLASSIFICATION_TERMS, LOSSES, MODELS, SIGNAL_NETWORKS

Lookup = Callable[[str], Any]
_NETWORK_ONLY = {
    *("loss", "lr", "schedule", "weight_decay", "dropout", "batch_size", "epochs"),
    *("epoch_windows", "patience", "monitor", "precision", "plateau", "clip_norm", "batch_users"),
}


def affects(key: str, value: Lookup, ring: bool) -> bool:
    """Whether the dotted `key` matters. `value` gives other keys, and is asked only for those that decide."""
    section, _, rest = key.partition(".")
    module, colon, rest = rest.rpartition(":")  # the name of an outside part may hold dots before its colon
    name, _, option = rest.partition(".")
    name = module + colon + name
    if section in _NETWORK_ONLY and not any(map(_is_network, _models(value))):
        return False
    if section == "fit_windows" or key == "augment.classic_models":
        return not all(map(_is_network, _models(value)))
    if section == "augment" and name and not any(map(_is_network, _models(value))):
        return bool(value("augment.classic_models")) and (ring or name != "rotation")
    if section == "plateau":
        return value("schedule") == "plateau"
    if section == "models" and name:
        return name in _models(value)
    if section == "features":
        return _takes(value) != "signal"
    if section == "memory":
        return name in ("", "enabled") or bool(value("memory.enabled"))
    if key == "augment.rotation" or section == "align":
        return ring and (section != "align" or name in ("", "enabled") or bool(value("align.enabled")))
    if key in ("norm.tau_s", "norm.cumulative") and value("norm.kind") == "running":
        remembers = _takes(value) == "signal" and value("memory.enabled")  # `memory.seconds` takes their place
        return not remembers and (name == "cumulative" or not value("norm.cumulative"))
    if key == "norm.prior_s":  # the memory uses it for the placement and self-calibration too
        return value("norm.kind") == "running" or affects("memory.seconds", value, ring)
    if section == "norm" and name in ("tau_s", "cumulative", "in_training", "pooling"):
        return value("norm.kind") == "running"
    if section == "loss" and name not in ("", "kind", "balanced", "terms"):
        if name in CLASSIFICATION_TERMS or LOSSES.load(name).role == "classification":
            return value("loss.kind") == name
        listed = value("loss.terms")
        if listed is not None and name not in listed and value("loss.kind") != name:
            return False
        return option in ("", "weight") or value(f"loss.{name}.weight") != 0
    if key == "split.order_seed":
        return value("split.user_order") == "random"
    if key == "split.rank_by":
        return value("split.user_order") != "random"
    return True


def _models(value: Lookup) -> list[str]:
    model = value("model")
    return [model] if isinstance(model, str) else list(model)


def _takes(value: Lookup) -> str:
    name = _models(value)[0]
    return "signal" if name in (*SIGNAL_NETWORKS, "power_lda") else MODELS.load(name).takes


def _is_network(name: str) -> bool:
    return name in SIGNAL_NETWORKS or (name not in CLASSIC_MODELS and hasattr(MODELS.load(name), "forward"))
