"""The plain JSON records on disk. They are the truth: Optuna, MLflow and every view are derived from them."""

from tuner.store.records.folder import (
    QUEUE,
    TESTS,
    Folder,
    existing_search,
    final_tests,
    folder_of_test,
    search_folder,
    search_or_test,
    searches,
)
from tuner.store.records.headers import Data, Edit, FinalTest, Header, Revision, Search, Tested
from tuner.store.records.scores import Scores, UserMetrics, WithScores, accuracies_of, mean_metrics
from tuner.store.records.trial import BASELINE, TrialRecord, TrialState, within_budget, without_ensembles
from tuner.store.records.usability import Usability, mean_of_known
