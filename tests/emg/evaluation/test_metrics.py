import numpy as np
import pytest
from sklearn import metrics as reference

from emg.config import Objective
from emg.evaluation.metrics import confusion, summarise, user_metrics


@pytest.mark.filterwarnings("ignore:y_pred contains classes")
@pytest.mark.parametrize("seed", range(5))
def test_user_metrics_equal_scikit_learns(seed):
    rng = np.random.default_rng(seed)
    truth = rng.choice([0, 1, 2, 4], 300, p=[0.1, 0.2, 0.6, 0.1])  # 3 is only predicted, 5 never occurs
    predicted = np.where(rng.random(300) < 0.6, truth, rng.integers(5, size=300))
    active = truth != 2
    assert user_metrics(confusion(truth, predicted, 6), rest=2) == pytest.approx(
        {
            "balanced_accuracy": reference.balanced_accuracy_score(truth, predicted),
            "accuracy": reference.accuracy_score(truth, predicted),
            "active_accuracy": reference.accuracy_score(truth[active], predicted[active]),
            "macro_f1": reference.f1_score(truth, predicted, average="macro"),
            "weighted_f1": reference.f1_score(truth, predicted, average="weighted"),
        }
    )


def test_active_accuracy_without_rest_and_with_nothing_else():
    counts = np.array([[3, 1], [0, 0]])
    assert user_metrics(counts, rest=None)["active_accuracy"] == 0.75
    assert user_metrics(counts, rest=0)["active_accuracy"] is None


@pytest.mark.parametrize(
    ("objective", "expected"),
    [({}, 0.7 - 0.02**0.5), ({"k": 0}, 0.7), ({"kind": "worst"}, 0.5), ({"kind": "worst_quarter"}, 0.55)],
)
def test_objectives(objective, expected):
    found = summarise([0.9, 0.5, 0.7, 0.6, 0.8], Objective(**objective))
    assert found == pytest.approx({"objective": expected, "mean": 0.7, "std": 0.02**0.5, "worst": 0.5})
