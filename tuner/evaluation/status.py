"""How far a final test has come, and the scores of the configs that are done."""

from pydantic import BaseModel

from tuner.evaluation.results import counted_measurements, finished_trainings, model_path
from tuner.formatting.words import counted, duration
from tuner.store.records import Folder, Scores, TrialRecord, WithScores, accuracies_of, mean_metrics


class ConfigStatus(WithScores):
    """A given config's scores, as `test` reports them."""

    label: str
    scores: Scores
    model: str | None


class FinalTestStatus(BaseModel):
    """What `status` reports of a test."""

    name: str
    state: str
    reason: str | None
    seconds: float
    trainings: int
    ended: int
    """How many of the trainings have been scored in full, or have failed."""
    trained: float
    scored: float
    """The shares of all training and of all scoring that are done, from 0 to 1."""
    results: list[ConfigStatus] = []

    @property
    def line(self) -> str:
        """The percentages are rounded down, so that 100% means done."""
        trained, scored = (int(100 * share + 1e-9) for share in (self.trained, self.scored))
        progress = f"{counted(self.trainings, 'training')}: {trained}% trained, {scored}% scored"
        return " | ".join(filter(None, [f"{self.name}: {self.state}", progress, duration(self.seconds), self.reason]))


def final_test_status(folder: Folder) -> FinalTestStatus:
    test, trials = folder.test(), folder.trials()
    return FinalTestStatus(
        name=test.name,
        state=folder.state(),
        reason=test.reason,
        seconds=test.seconds,
        trainings=test.trainings,
        ended=sum(trial.state != "running" for trial in trials),
        trained=sum(trial.spent if trial.state == "running" else 1 for trial in trials) / test.trainings,
        scored=sum(map(_scored, trials)) / test.trainings,
    )


def status_with_scores(folder: Folder) -> FinalTestStatus:
    test, status = folder.test(), final_test_status(folder)
    for index, trials in finished_trainings(folder).items():
        tested, (seeds, _) = test.configs[index], counted_measurements(test, index, trials)
        if tested.given:
            confusions = [seed.variants[tested.config["window"]["variant"]] for seed in seeds]
            users = {user: mean_metrics([own[user] for own in confusions], test.data.rest) for user in confusions[0]}
            scores = Scores.of(accuracies_of(users).values(), tested.objective)
            status.results.append(ConfigStatus(label=tested.label, scores=scores, model=model_path(folder, trials)))
    return status


def _scored(trial: TrialRecord) -> float:
    if trial.state != "running":
        return 1
    if trial.scoring:
        return trial.scoring.done / trial.scoring.stop
    _, per_user = trial.folding
    return trial.spent if per_user else 0  # each user's own model is scored as soon as it is trained
