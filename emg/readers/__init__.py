"""Readers turn a layout of files into recordings. To add one, subclass `Reader` and list it in `READERS`."""

from emg.config.registry import Registry

READERS = Registry(
    "format",
    {
        "epn612": "emg.readers.datasets.epn612:Epn612",
        "myo-armband": "emg.readers.datasets.myo_armband:MyoArmband",
        "myo-kanoga": "emg.readers.datasets.myo_kanoga:MyoKanoga",
        "myo-readings": "emg.readers.datasets.myo_readings:MyoReadings",
        "ninapro": "emg.readers.datasets.ninapro:NinaPro",
        "synapse": "emg.readers.datasets.synapse:Synapse",
        "rock-paper-scissors": "emg.readers.datasets.rock_paper_scissors:RockPaperScissors",
        "bids": "emg.readers.datasets.bids:Bids",
        "myo-fingers": "emg.readers.datasets.features:MyoFingers",
        "features": "emg.readers.datasets.features:Features",
        "manifest": "emg.readers.datasets.manifest:Manifest",
        "table": "emg.readers.datasets.table:TableReader",
    },
)
