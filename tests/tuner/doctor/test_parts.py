"""The checks of models and losses must notice a device that computes wrongly."""

import pytest
import torch

from emg.config.catalogue import LOSSES, MODELS
from emg.config.registry import Registry
from emg.errors import RunError
from emg.models.fast.mhcnn import FastMHCNN
from tuner.doctor import parts
from tuner.doctor.agreement import compare_loss, compare_network


@pytest.mark.parametrize(
    "spoil",
    [lambda out: out.flip(1), lambda out: out.detach(), lambda out: out * torch.nan],
    ids=["output", "gradient only", "not a number"],
)
def test_a_wrong_kernel_is_noticed(spoil, monkeypatch):
    body = FastMHCNN.body
    monkeypatch.setattr(FastMHCNN, "body", lambda self, inputs: spoil(body(self, inputs)))
    with pytest.raises(RunError, match="in float32 it differs from the CPU's result"):
        compare_network("mhcnn", "cpu", ["float32"])


def test_a_fault_in_one_precision_is_named(monkeypatch):
    body = FastMHCNN.body
    monkeypatch.setattr(FastMHCNN, "body", lambda self, x: body(self, -x if torch.is_autocast_enabled("cpu") else x))
    assert "in float32" in compare_network("mhcnn", "cpu", ["float32"])
    with pytest.raises(RunError, match="in bfloat16"):
        compare_network("mhcnn", "cpu", ["float32", "bfloat16"])


def test_a_wrong_loss_is_noticed(monkeypatch):
    def wrong_in_float32(self, batch):
        return batch.losses.mean() * (1.01 if batch.logits.dtype == torch.float32 else 1)

    monkeypatch.setattr(LOSSES.load("base"), "forward", wrong_in_float32)
    with pytest.raises(RunError, match=r"by 0\.01 of its size"):
        compare_loss("base", "cpu")


def test_a_part_that_fails_does_not_hide_the_others(cohort, monkeypatch):
    broken = "troublemakers:Raises"
    monkeypatch.setattr(parts, "MODELS", Registry("model", {name: MODELS.paths[name] for name in ("lda", "tcn")}))
    monkeypatch.setattr(parts, "LOSSES", Registry("loss", {broken: broken, "act": LOSSES.paths["act"]}))
    lda, tcn, raises, act = parts.part_checks(cohort, "cpu", ["float32"])
    assert (raises.status, raises.detail) == ("failed", "ZeroDivisionError: this loss is broken")
    assert lda.status == tcn.status == act.status == "ok"
