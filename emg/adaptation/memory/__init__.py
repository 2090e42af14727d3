"""Adaptation from a memory of the wearer's distinct windows.

Running statistics weigh what a wearer does by how long they do it, so rest and a repeated gesture come to rule them.
The memory admits a window only if it holds few like it. The wearer's strength, the band's placement and the shape of
each gesture are then estimated from the admitted windows alone, against a model of the training users.
"""

from emg.adaptation.memory.population import Population, SessionFit, fit_population
from emg.adaptation.memory.wearer import Estimates, WearerMemory, calibrated

__all__ = ["Estimates", "Population", "SessionFit", "WearerMemory", "calibrated", "fit_population"]
