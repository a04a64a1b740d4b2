"""Everything that results.json, the terminal and the report draw on."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import pandas as pd
from attrs import frozen

from prio.analysis.settings import Settings
from prio.data.probabilities import Positivity
from prio.data.study.design import Study
from prio.data.trial import Trial
from prio.estimation.regime import Regime
from prio.explain.trees import Tree
from prio.inference.composite import CompositeWeights
from prio.inference.contrasts import Contrast
from prio.inference.evaluation import Evaluation
from prio.inference.wins import WinStatistics

Json: TypeAlias = Mapping[str, "Json"] | Sequence["Json"] | str | int | float | bool | None


@frozen(kw_only=True)
class MissingData:
    """`method` is `none`, `imputed`, `supplied` or `complete_cases`.

    Attributes:
        patients: How many lacked an outcome, a group or a treatment.
        cells: For each column, how many cells were imputed.
        covariates: For each covariate, how many single gaps got a median or a level of their own.
    """

    method: str
    imputations: int
    patients: int
    cells: Mapping[str, int]
    covariates: Mapping[str, int]


@frozen(eq=False, kw_only=True)
class Record:
    """The prioritized regime is first in `evaluations`, and `contrasts` follows the rest.

    Attributes:
        learned: How many patients `regime` was learned from, and `evaluated` how many were scored.
        deciding: For each outcome, at how many patients' first choice it was τ.
        checksum: SHA-256 of the data as prio understood it, whatever the file's form.
    """

    trial: Trial
    settings: Settings
    regime: Regime
    learned: int
    evaluated: int
    evaluations: tuple[Evaluation, ...]
    contrasts: tuple[Contrast, ...]
    wins: tuple[WinStatistics, ...]
    weights: CompositeWeights
    trees: tuple[Tree, ...]
    importance: pd.DataFrame
    recommendations: pd.DataFrame
    deciding: tuple[int, ...]
    positivity: tuple[Positivity, ...]
    missing: MissingData
    checksum: str
    warnings: tuple[str, ...] = ()

    @property
    def study(self) -> Study:
        return self.trial.study
