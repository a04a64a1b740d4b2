"""The result of the test for moderators, as users hold it."""

import pandas as pd
from attrs import field, frozen

from prio.moderation.subgroups import Subgroup

# Decimals of 1 − level that are kept, so that 1 − 0.9 is 0.1.
_DECIMALS = 12
# The most rows that a printed result lists.
_MOST_PRINTED = 10


@frozen(eq=False, kw_only=True)
class Candidate:
    """One column that was tested as a moderator, in one group of one stage. Both count from 0.

    Attributes:
        is_treatment: Whether the column is an earlier stage's treatment.
        listed: Whether the study listed it in advance.
        p: For each outcome, the p-value, adjusted for every test that was made.
        named: For each outcome, whether that shows it to be a moderator.
        statistic: Its smallest weighted p-value, which tells apart those that tie at the least `p`.
        subgroups: The effects by subgroup. They are empty unless it is named or listed.
    """

    stage: int
    group: int
    group_name: str
    column: str
    is_treatment: bool
    listed: bool
    p: tuple[float, ...]
    named: tuple[bool, ...]
    statistic: float
    subgroups: tuple[Subgroup, ...]


@frozen(eq=False, repr=False, kw_only=True)
class Moderators:
    """Whether any treatment's effect differs between patients, and with which covariates.

    An effect is a difference of means, so a constant odds ratio or hazard ratio can show here.

    Attributes:
        p: The p-value for no effect differing anywhere. It is 1 if there was nothing to test.
    """

    p: float
    # The confidence level. A p-value counts if it is at most 1 minus this.
    _level: float = field(converter=float)
    _outcomes: tuple[str, ...]
    _candidates: tuple[Candidate, ...]

    @property
    def shown(self) -> bool:
        """Whether some effect is shown to differ. That may be so with no single covariate named."""
        return is_significant(self.p, self._level)

    def to_frame(self) -> pd.DataFrame:
        """Returns a row for each `stage` (from 1), `group`, `column` and `outcome` that was tested.

        Its `p` is adjusted for all the rows, and `named` says whether that shows a moderator.
        """
        rows = []
        for candidate in self._candidates:
            for by_outcome in zip(self._outcomes, candidate.p, candidate.named, strict=True):
                rows.append((*_place(candidate), *by_outcome))
        frame = pd.DataFrame(rows, columns=["stage", "group", "column", "outcome", "p", "named"])
        return frame.astype({"stage": int, "p": float, "named": bool})

    @property
    def subgroups(self) -> pd.DataFrame:
        """Arm `first` minus `second` by subgroup, for each moderator that is named or was listed.

        A subgroup has a `level`, or the values `above` one number and `up_to` another, or if it has
        none of these, a gap. Those that the data picked look more different than they are.
        """
        rows = []
        for candidate in self._candidates:
            for subgroup in candidate.subgroups:
                who = (subgroup.level, subgroup.above, subgroup.up_to, subgroup.patients)
                for effect in subgroup.effects:
                    compared = (*_place(candidate), *who, effect.arm, effect.reference)
                    rows += [(*compared, *row) for row in effect.difference.to_frame().itertuples()]
        columns = [
            *("stage", "group", "column", "level", "above", "up_to", "patients", "first", "second"),
            *("outcome", "value", "se", "lower", "upper"),
        ]
        # As objects, levels and arms stay as the study has them, whatever the other rows hold.
        frame = pd.DataFrame(rows, columns=columns, dtype=object)
        numbers = dict.fromkeys(("above", "up_to", "value", "se", "lower", "upper"), float)
        return frame.astype({"stage": int, "patients": int, **numbers})

    def __repr__(self) -> str:
        if not self._candidates:
            return "Moderators: none could be tested."
        verdict = "shown" if self.shown else "not shown"
        heading = f"Moderators: {verdict} (p = {self.p:.2g}). The smallest adjusted p-values:"
        smallest = self.to_frame().sort_values("p", kind="stable").head(_MOST_PRINTED)
        return f"{heading}\n{smallest.to_string(index=False)}"


def is_significant(p: float, level: float) -> bool:
    """Whether a p-value counts as showing something, at a confidence level."""
    return p <= round(1 - level, _DECIMALS)


def named_candidates(moderators: Moderators) -> list[Candidate]:
    """The candidates that are shown to be moderators on any outcome, the clearest first."""
    named = [candidate for candidate in moderators._candidates if any(candidate.named)]
    return sorted(named, key=lambda candidate: candidate.statistic)


def named_columns(moderators: Moderators, stage: int, group: int) -> frozenset[str]:
    """The columns that are shown to be moderators in one group. Both count from 0."""
    return frozenset(
        candidate.column
        for candidate in named_candidates(moderators)
        if (candidate.stage, candidate.group) == (stage, group)
    )


def _place(candidate: Candidate) -> tuple[int, str, str]:
    """The stage, group and column with which a candidate's rows start."""
    return candidate.stage + 1, candidate.group_name, candidate.column
