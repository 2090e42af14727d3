"""Each loss against its definition, worked out on four windows."""

import math

import pytest
import torch

from emg.config import Loss
from emg.config.catalogue import LOSSES
from emg.losses.term import Batch, Task
from emg.losses.total import TotalLoss, active_terms

# Gesture 0 is rest. The true gesture gets 1/2, 1/4, 1/8 and 1/16, so the cross-entropies are 1, 2, 3, 4 times ln 2.
CHANCES = [[1 / 2, 1 / 4, 1 / 4], [1 / 4, 5 / 8, 1 / 8], [3 / 4, 1 / 8, 1 / 8], [1 / 16, 1 / 16, 7 / 8]]
GESTURES, USERS = [0, 0, 1, 1], [0, 1, 0, 0]
EMBEDDING = [[2.0, 0], [0, 3], [-1, 0], [-5, 0]]  # unit: e, n, w, w; the means are (.5, .5) and (-1, 0)
LN2 = math.log(2)


def batch(gestures=GESTURES, users=USERS, weights=(1, 1, 1, 1), progress=1.0):
    logits, embedding = torch.tensor(CHANCES).log().requires_grad_(), torch.tensor(EMBEDDING, requires_grad=True)
    return Batch(
        logits, embedding, torch.tensor(gestures), torch.tensor(users), torch.tensor(weights).float(), progress
    )


def value(name, given=None, rest=0, **options):
    return LOSSES.load(name)(Task(3, 2, rest, 2), **options)(given or batch()).item()


def softplus(x):
    return math.log1p(math.exp(x))


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("base", {}, 2.5 * LN2),
        # Right; rest taken for a gesture; a gesture taken for rest; a wrong gesture.
        ("rest", {}, (1 + 2 * 4 + 3 + 4 * 2) / 4 * LN2),
        ("rest", {"a": 2, "b": 0.5}, (1 + 2 * 4.5 + 3 + 4 * 3) / 4 * LN2),
        ("act", {}, (1 + 2 + 6 + 8) / 4 * LN2),
        ("cvar", {}, 4 * LN2),
        ("cvar", {"alpha": 0.74}, 3.5 * LN2),
        ("cvar", {"alpha": 0.01}, 4 * LN2),
        # The users' means are 8/3 and 2.
        ("std", {"weight": 2}, 2.5 * LN2 + 2 * (LN2 / 3) ** 2),
        ("sbj", {}, 7 / 3 * LN2 + LN2 / 3),
        ("proto", {"weight": 2}, 2 * (0.5 + 0) / 2),
        ("1va", {}, (softplus(0.5 - 4) + softplus(0.5 - 2) + 2 * softplus(0 - 2.5)) / 4),
        # Only the first window has both a positive (distance 1) and a negative (distance 2).
        ("trp", {"margin": 1.5}, 0.33 * 0.5),
        ("trp", {}, 0),
    ],
)
def test_worked_case(name, options, expected):
    assert value(name, **options) == pytest.approx(expected, abs=1e-5)


def test_angular():
    e = math.e
    contrast = (math.log(1 + 2 / e) + math.log(3) + 2 * (math.log(1 / e + 1 + e) - 1)) / 4
    assert value("ang", temperature=1) == pytest.approx(contrast)
    # With rest at (1, 0), the gestures lie towards (-1, 1) and (-2, 0); only the last two have a positive.
    spread = math.log(1 / e + 1 + e) - 1
    assert value("ang", batch([0, 1, 2, 2]), temperature=1) == pytest.approx(spread + 0.5**0.5)
    assert value("ang", batch([0, 1, 2, 2]), rest=None, temperature=1) == pytest.approx(spread)


def test_the_triplet_weight_ramps():
    weights = [value("trp", batch(progress=progress), margin=2) for progress in (0, 0.125, 0.25, 1)]
    assert weights == pytest.approx([0.01, 0.17, 0.33, 0.33])


@pytest.mark.parametrize(("progress", "reversal"), [(0, 0), (0.125, 0.5), (1, 1)])
def test_the_adversary_learns_while_the_embedding_unlearns(progress, reversal):
    term, given, plain = LOSSES.load("grl")(Task(3, 2, 0, 2)), batch(progress=progress), batch()
    expected = torch.nn.functional.cross_entropy(term.classifier(plain.embedding), plain.users)
    to_embedding, to_head = torch.autograd.grad(expected, [plain.embedding, term.classifier[-1].weight])
    loss = term(given)
    loss.backward()
    torch.testing.assert_close(loss, expected)
    torch.testing.assert_close(given.embedding.grad, -reversal * to_embedding)
    torch.testing.assert_close(term.classifier[-1].weight.grad, to_head)


def test_class_weights_scale_each_windows_loss():
    assert value("base", batch(weights=(2, 2, 0.5, 0.5))) == pytest.approx((2 + 4 + 1.5 + 2) / 4 * LN2)


def test_terms_add_up():
    loss = Loss(kind="cvar", cvar={"alpha": 0.5}, proto={"weight": 2}, trp={"weight": 0}, act={"a": 3})
    assert list(active_terms(loss)) == ["cvar", "proto"]
    assert TotalLoss(loss, Task(3, 2, 0, 2))(batch()).item() == pytest.approx(3.5 * LN2 + 0.5)
    assert list(active_terms(Loss(kind="trp"))) == ["base", "trp"]
