"""Treatment strategies for prioritized outcomes, learned from multi-stage randomized trials.

What `__all__` lists here and in `prio.core`, `prio.learners`, `prio.simulation` and
`prio.testing` is public. All else is private, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from prio.analysis.analyze import Analysis, analyze
    from prio.analysis.fitting import evaluate, fit, fit_composite, fit_rule
    from prio.analysis.result import Conclusion
    from prio.analysis.settings import Features, Progress
    from prio.core.dissimilarity import DissimilarityFn
    from prio.core.errors import PrioError, PrioWarning
    from prio.data.frames.intake import Frame
    from prio.data.spelling import CellValue
    from prio.data.study.design import FileOptions, Group, Stage, Study
    from prio.data.study.outcome import Measure, Outcome
    from prio.data.study.plan import Covariance, Recursion, WeightSet
    from prio.data.trial import Trajectory, Trial
    from prio.estimation.policies import Rule
    from prio.estimation.regime import Regime, RegimeKind
    from prio.explain.trees import Tree
    from prio.inference.composite import CompositeWeights
    from prio.inference.contrasts import Contrast, Verdict, compare
    from prio.inference.evaluation import Evaluation
    from prio.inference.intervals import Region
    from prio.inference.wins import Statistic, WinStatistics, win_statistics
    from prio.io.regime_file import load_regime, save_regime
    from prio.io.study_file import read_study
    from prio.io.trial_file import read_trial
    from prio.learners.registry import LearnerChoice
    from prio.report.figures import figures
    from prio.report.page import write_report

__all__ = [
    "Analysis",
    "CellValue",
    "CompositeWeights",
    "Conclusion",
    "Contrast",
    "Covariance",
    "DissimilarityFn",
    "Evaluation",
    "Features",
    "FileOptions",
    "Frame",
    "Group",
    "LearnerChoice",
    "Measure",
    "Outcome",
    "PrioError",
    "PrioWarning",
    "Progress",
    "Recursion",
    "Regime",
    "RegimeKind",
    "Region",
    "Rule",
    "Stage",
    "Statistic",
    "Study",
    "Trajectory",
    "Tree",
    "Trial",
    "Verdict",
    "WeightSet",
    "WinStatistics",
    "analyze",
    "compare",
    "evaluate",
    "figures",
    "fit",
    "fit_composite",
    "fit_rule",
    "load_regime",
    "read_study",
    "read_trial",
    "save_regime",
    "win_statistics",
    "write_report",
]

__version__ = "0.1.0"

# Names load on first use, so that `prio --help` and `import prio.core` wait for no heavy library.
_HOMES = {
    "analysis.analyze": "Analysis analyze",
    "analysis.fitting": "evaluate fit fit_composite fit_rule",
    "analysis.result": "Conclusion",
    "analysis.settings": "Features Progress",
    "core.dissimilarity": "DissimilarityFn",
    "core.errors": "PrioError PrioWarning",
    "data.frames.intake": "Frame",
    "data.spelling": "CellValue",
    "data.study.design": "FileOptions Group Stage Study",
    "data.study.outcome": "Measure Outcome",
    "data.study.plan": "Covariance Recursion WeightSet",
    "data.trial": "Trajectory Trial",
    "estimation.policies": "Rule",
    "estimation.regime": "Regime RegimeKind",
    "explain.trees": "Tree",
    "inference.composite": "CompositeWeights",
    "inference.contrasts": "Contrast Verdict compare",
    "inference.evaluation": "Evaluation",
    "inference.intervals": "Region",
    "inference.wins": "Statistic WinStatistics win_statistics",
    "io.regime_file": "load_regime save_regime",
    "io.study_file": "read_study",
    "io.trial_file": "read_trial",
    "learners.registry": "LearnerChoice",
    "report.figures": "figures",
    "report.page": "write_report",
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in {"core", "learners", "simulation", "testing"}:
            return import_module(f"prio.{name}")
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"prio.{home}"), name)
        raise AttributeError(f"module 'prio' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
