"""Every shipped model, loss and signal step, by the name that a config gives it."""

from emg.config.registry import Registry

MODELS = Registry(
    "model",
    {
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
        "power_lda": "emg.models.power_lda:PowerLDA",
        "lda": "emg.models.classic:LDA",
        "forest": "emg.models.classic:Forest",
        "sgd": "emg.models.classic:SGD",
        "knn": "emg.models.classic:KNN",
    },
)

# The names are the reference's, including `std` for the term that uses a variance.
LOSSES = Registry(
    "loss",
    {
        "base": "emg.losses.classification:CrossEntropy",
        "rest": "emg.losses.classification:Rest",
        "act": "emg.losses.classification:Active",
        "cvar": "emg.losses.classification:CVaR",
        "std": "emg.losses.classification:UserVariance",
        "sbj": "emg.losses.classification:UserMeanAndSpread",
        "proto": "emg.losses.prototypes:Prototype",
        "1va": "emg.losses.prototypes:OneVersusAll",
        "ang": "emg.losses.angular:Angular",
        "trp": "emg.losses.triplet:Triplet",
        "grl": "emg.losses.adversarial:UserAdversary",
    },
)

STEPS = Registry(
    "signal step",
    {
        "butterworth": "emg.signal.filters:Butterworth",
        "notch": "emg.signal.filters:Notch",
        "resample": "emg.signal.filters:Resample",
        "rectify": "emg.signal.step:Rectify",
    },
)
