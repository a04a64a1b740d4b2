"""Simulated trials: the paper's designs, true values, replicated studies, and power."""

from prio.simulation.design import Design, KnownDesign, Recommend, true_value
from prio.simulation.paper import S1, S2, S3, S4, S4b
from prio.simulation.planning.power import Power, power
from prio.simulation.replications import simulate

__all__ = [
    "S1",
    "S2",
    "S3",
    "S4",
    "Design",
    "KnownDesign",
    "Power",
    "Recommend",
    "S4b",
    "power",
    "simulate",
    "true_value",
]
