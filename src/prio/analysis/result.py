"""What an analysis found."""

from collections.abc import Mapping
from html import escape

import pandas as pd
from attrs import frozen

from prio.analysis.finding import finding
from prio.analysis.record import Json, Record
from prio.analysis.results_format import results
from prio.core.errors import PrioError
from prio.core.frozen_map import FrozenMap
from prio.estimation.regime import Regime
from prio.explain.trees import Tree
from prio.inference.composite import CompositeWeights
from prio.inference.contrasts import Contrast
from prio.inference.evaluation import Evaluation
from prio.inference.wins import WinStatistics


@frozen(eq=False, repr=False)
class Analysis:
    """The result of `prio.analyze`. Mappings go by a regime's name."""

    _record: Record

    @property
    def regime(self) -> Regime:
        """The prioritized regime: the one evaluated, or with `folds` the one from all patients."""
        return self._record.regime

    @property
    def evaluations(self) -> Mapping[str, Evaluation]:
        """Every regime's value, starting with `"Prioritized"`."""
        return FrozenMap((each.name, each) for each in self._record.evaluations)

    @property
    def contrasts(self) -> Mapping[str, Contrast]:
        """The prioritized regime minus each rival."""
        return FrozenMap((each.rival, each) for each in self._record.contrasts)

    @property
    def wins(self) -> Mapping[str, WinStatistics]:
        """The prioritized regime against each rival that at least two patients followed."""
        return FrozenMap((each.rival, each) for each in self._record.wins)

    @property
    def weights(self) -> CompositeWeights:
        return self._record.weights

    @property
    def trees(self) -> tuple[Tree, ...]:
        """The regime simplified, for each stage and group. Their value is `"Decision trees"`."""
        return self._record.trees

    @property
    def importance(self) -> pd.DataFrame:
        """For each stage and variable, the share of recommendations that shuffling it changes."""
        return self._record.importance.copy()

    @property
    def recommendations(self) -> pd.DataFrame:
        """The content of recommendations.csv, on the index of the trial's frame."""
        return self._record.recommendations.copy()

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._record.warnings

    def to_frame(self) -> pd.DataFrame:
        """A row for each regime and outcome."""
        frames = [
            each.to_frame()
            .reset_index()
            .assign(regime=each.name, kind=each.kind, followers=each.followers)
            for each in self._record.evaluations
        ]
        columns = ["regime", "kind", "outcome", "value", "se", "lower", "upper", "followers"]
        return pd.concat(frames, ignore_index=True)[columns]

    def to_dict(self) -> dict[str, Json]:
        """The content of results.json."""
        return results(self._record)

    def __repr__(self) -> str:
        cautions = (f"Warning: {text}" for text in self.warnings)
        return "\n".join([*finding(self._record), "", self._table().to_string(), *cautions])

    def _repr_html_(self) -> str:
        paragraphs = [*finding(self._record), *(f"Warning: {text}" for text in self.warnings)]
        text = "".join(f"<p>{escape(paragraph)}</p>" for paragraph in paragraphs)
        # These classes keep a notebook from reading dollar signs in users' text as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{text}{self._table().to_html()}</div>'

    def _table(self) -> pd.DataFrame:
        evaluations = self._record.evaluations
        cells = [
            [
                f"{v:.4g} ({a:.4g}, {b:.4g})"
                for v, a, b in zip(e.value, e.lower, e.upper, strict=True)
            ]
            for e in evaluations
        ]
        return pd.DataFrame(cells, [e.name for e in evaluations], list(evaluations[0].outcomes))


def record_of(analysis: Analysis) -> Record:
    if not isinstance(analysis, Analysis):
        raise PrioError(f"Expected a prio.Analysis, not {type(analysis).__name__}.")
    return analysis._record
