"""Which plan carries out the work of a folder."""

from tuner.effect_study.plan import EffectsPlan
from tuner.evaluation.plan import FinalTestPlan
from tuner.searching.plan import SearchPlan
from tuner.store.records import Folder
from tuner.trials.plan import Plan


def plan_for(folder: Folder) -> Plan:
    if folder.is_test:
        return FinalTestPlan(folder)
    return EffectsPlan(folder) if folder.header().settings.effects else SearchPlan(folder)
