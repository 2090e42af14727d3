"""Every shipped model, loss and signal step, by the name that a config gives it.

A search's driver loads no PyTorch, so the class constants that it needs are repeated here. A test compares the two.
"""

from emg.config.registry import Registry

_MODELS = {
    "mhcnn": "emg.models.mhcnn:MHCNN",
    "cnn": "emg.models.cnn:CNN",
    "lstm": "emg.models.lstm:LSTM",
    "mlp": "emg.models.mlp:MLP",
    "lstm_hcf": "emg.models.lstm:FeatureLSTM",
    "cnn_hcf": "emg.models.cnn:FeatureCNN",
    "compact_cnn": "emg.models.compact_cnn:CompactCNN",
    "resnet": "emg.models.resnet:ResNet",
    "tcn": "emg.models.tcn:TCN",
    "shallow": "emg.models.shallow:Shallow",
    "power_mlp": "emg.models.power_mlp:PowerMLP",
    "in_context": "emg.models.in_context:InContext",
    "power_lda": "emg.models.power_lda:PowerLDA",
    "lda": "emg.models.classic:LDA",
    "forest": "emg.models.classic:Forest",
    "sgd": "emg.models.classic:SGD",
    "knn": "emg.models.classic:KNN",
}
_CLASSIC = ("power_lda", "lda", "forest", "sgd", "knn")
_TAKES = dict.fromkeys(_MODELS, "signal")
_TAKES |= dict.fromkeys(["mlp", "shallow", "lda", "forest", "sgd", "knn"], "features")
_TAKES |= dict.fromkeys(["lstm_hcf", "cnn_hcf"], "sequence")
MODELS = Registry("model", _MODELS, {"takes": _TAKES, "is_network": {name: name not in _CLASSIC for name in _MODELS}})

# The names are the reference's, including `std` for the term that uses a variance.
_CLASSIFICATION_TERMS = {
    "base": "emg.losses.classification:CrossEntropy",
    "rest": "emg.losses.classification:Rest",
    "act": "emg.losses.classification:Active",
    "cvar": "emg.losses.classification:CVaR",
    "std": "emg.losses.classification:UserVariance",
    "sbj": "emg.losses.classification:UserMeanAndSpread",
}
_EMBEDDING_TERMS = {
    "proto": "emg.losses.prototypes:Prototype",
    "1va": "emg.losses.prototypes:OneVersusAll",
    "ang": "emg.losses.angular:Angular",
    "trp": "emg.losses.triplet:Triplet",
    "grl": "emg.losses.adversarial:UserAdversary",
}
_ROLES = dict.fromkeys(_CLASSIFICATION_TERMS, "classification") | dict.fromkeys(_EMBEDDING_TERMS, "embedding")
LOSSES = Registry("loss", _CLASSIFICATION_TERMS | _EMBEDDING_TERMS, {"role": _ROLES})

STEPS = Registry(
    "signal step",
    {
        "butterworth": "emg.signal.filters:Butterworth",
        "notch": "emg.signal.filters:Notch",
        "resample": "emg.signal.filters:Resample",
        "rectify": "emg.signal.step:Rectify",
    },
)
