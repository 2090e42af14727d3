"""The project's own terms in ordinary words, for the places where their figures are shown."""

from emg.config import Objective

SCENARIO_WORDS = {
    "shuffled": "gestures in random order",
    "blocked": "one gesture at a time",
    "mostly_rest": "long rests in between",
    "few_gestures": "only two gestures in use",
}
VARIANT_WORDS = {
    "raw": "all of it",
    "segmented": "only the strong part",
    "relabeled": "the strong part, and the remainder as rest",
    "standard": "only the part above the resting level",
}
"""Which part of each gesture a window variant scores, after any cropping to its marked contraction."""


def objective_text(goal: Objective) -> str:
    """`the mean of the users' balanced accuracies minus their standard deviation`."""
    if goal.kind == "worst":
        return "the worst user's balanced accuracy"
    if goal.kind == "worst_quarter":
        return "the mean balanced accuracy of the worst quarter of the users"
    times = "" if goal.k == 1 else f"{goal.k:g} times "
    return "the mean of the users' balanced accuracies" + (f" minus {times}their standard deviation" if goal.k else "")
