"""scikit-learn's classifiers, over a window's features. They are fitted once, in one epoch.

scikit-learn is imported on use: every trial needs `Classic`, and few need an estimator.
"""

from typing import Any, ClassVar, Literal

import numpy as np
import scipy

from emg.config import Count, Positive, Share
from emg.models.network import Shape, Takes


class Classic:
    """The base class of scikit-learn models.

    Subclasses take a `Shape`, then keyword-only options, and pass on a scikit-learn `estimator`.
    """

    is_network: ClassVar[bool] = False
    takes: ClassVar[Takes] = "features"

    def __init__(self, shape: Shape, estimator: Any) -> None:
        self.classes, self.estimator = shape.classes, estimator

    def precomputed(self, inputs: np.ndarray) -> np.ndarray:
        """What the estimator gets in place of `inputs` (batch, channels, length). Its own result passes unchanged.

        Training calls it on a chunk of windows at a time, so a model of the signal never holds all their samples.
        """
        return inputs

    def fit(self, inputs: np.ndarray, gestures: np.ndarray, seed: int) -> None:
        if "random_state" in self.estimator.get_params():
            self.estimator.set_params(random_state=seed)
        self.estimator.fit(self.precomputed(inputs).reshape(len(inputs), -1), gestures)

    def probabilities(self, inputs: np.ndarray) -> np.ndarray:
        flat = self.precomputed(inputs).reshape(len(inputs), -1)
        probabilities = np.zeros((len(flat), self.classes), np.float32)
        probabilities[:, self.estimator.classes_] = self._known_probabilities(flat)
        return probabilities

    def _known_probabilities(self, flat: np.ndarray) -> np.ndarray:
        """The probabilities of the gestures that the estimator was fitted on."""
        if hasattr(self.estimator, "predict_proba"):
            return self.estimator.predict_proba(flat)
        return self._softmax(self.estimator.decision_function(flat).reshape(len(flat), -1))

    @staticmethod
    def _softmax(margins: np.ndarray) -> np.ndarray:
        """Probabilities from `margins` (batch, gestures). Two gestures have a single margin, that of the second."""
        return scipy.special.softmax(margins if margins.shape[1] > 1 else margins * [0, 1], axis=1)


class LDA(Classic):
    """Linear discriminant analysis."""

    def __init__(self, shape: Shape, *, shrinkage: Share = 0) -> None:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        solver = {"solver": "lsqr", "shrinkage": shrinkage} if shrinkage else {}
        super().__init__(shape, LinearDiscriminantAnalysis(**solver))


class Forest(Classic):
    """A random forest."""

    def __init__(self, shape: Shape, *, trees: Count = 300, depth: Count | None = 15) -> None:
        from sklearn.ensemble import RandomForestClassifier

        super().__init__(shape, RandomForestClassifier(trees, max_depth=depth))


class SGD(Classic):
    """A linear classifier, fitted by stochastic gradient descent."""

    def __init__(
        self,
        shape: Shape,
        *,
        loss: Literal["hinge", "log_loss"] = "hinge",
        penalty: Literal["l1", "l2"] = "l1",
        alpha: Positive = 1e-4,
    ) -> None:
        from sklearn.linear_model import SGDClassifier

        super().__init__(shape, SGDClassifier(loss, penalty=penalty, alpha=alpha))


class KNN(Classic):
    """Nearest neighbours."""

    def __init__(
        self, shape: Shape, *, neighbours: Count = 2, weights: Literal["distance", "uniform"] = "distance"
    ) -> None:
        from sklearn.neighbors import KNeighborsClassifier

        super().__init__(shape, KNeighborsClassifier(neighbours, weights=weights, algorithm="brute"))
