"""Faster forms of the plain networks, and the one place where they are chosen.

A fast form subclasses its plain network, has the same weights and options, and computes the same function but for
rounding and the way in which dropout's masks are drawn.
"""

from emg.models.cnn import CNN, FeatureCNN
from emg.models.fast.cnn import FastCNN, FastFeatureCNN
from emg.models.fast.mhcnn import FastMHCNN
from emg.models.fast.power_mlp import FastPowerMLP
from emg.models.mhcnn import MHCNN
from emg.models.power_mlp import PowerMLP

_FAST_FORMS: dict[type, type] = {MHCNN: FastMHCNN, CNN: FastCNN, FeatureCNN: FastFeatureCNN, PowerMLP: FastPowerMLP}


def fast_form(model: type) -> type:
    """The class to train in place of `model`. A subclass may compute something else, so it is left as it is."""
    return _FAST_FORMS.get(model, model)
