"""The plain JSON records on disk. They are the truth: Optuna, MLflow and every view are derived from them."""

from tuner.store.records.folder import (
    TESTS,
    Folder,
    existing_search,
    final_tests,
    search_folder,
    search_or_test,
    searches,
)
from tuner.store.records.headers import Data, FinalTest, Header, Search, Tested
from tuner.store.records.trial import BASELINE, TrialRecord, without_ensembles

__all__ = [
    "BASELINE",
    "TESTS",
    "Data",
    "FinalTest",
    "Folder",
    "Header",
    "Search",
    "Tested",
    "TrialRecord",
    "existing_search",
    "final_tests",
    "search_folder",
    "search_or_test",
    "searches",
    "without_ensembles",
]
