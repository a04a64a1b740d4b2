"""What all the regimes that are learned from the same patients have in common."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

from attrs import frozen

from prio.core.arrays import Floats, Ints
from prio.core.frozen_map import FrozenMap
from prio.core.runtime import generator
from prio.data.diagnostics.new_patients import Conditions
from prio.data.encoding import Term, encode, history_of, learn_terms
from prio.data.frames.labels import Codebooks
from prio.data.measures import StageScale
from prio.data.patients import Patients
from prio.data.probabilities import varies
from prio.data.study.plan import Plan
from prio.estimation.priorities import Priorities
from prio.estimation.q.function import QFunction
from prio.estimation.q.stacking import LearningRows, Stack, learning_rows_of
from prio.learners.registry import NamedLearner


@frozen(eq=False)
class EncodedGroup:
    """The stack's rows in one group at one stage, with their histories encoded for a learner.

    Attributes:
        stage: Counted from 0.
        group: An index into the stage's choices.
        rows: The group's rows of the stack.
        terms: How a history is encoded.
        features: (rows, features) the encoded histories.
        learning: The patients among those rows that the regression is fitted to.
        weights: A weight for each of those patients, or None where they all count alike.
    """

    stage: int
    group: int
    rows: Ints
    terms: tuple[Term, ...]
    features: Floats
    learning: LearningRows
    weights: Floats | None

    def rows_of(self, by_row: Floats) -> Ints | slice:
        """The index of this group in an array over the stack, with no copy if it is all of it."""
        return slice(None) if len(self.rows) == len(by_row) else self.rows


def encode_groups(stack: Stack, stage: int, row_weights: Floats) -> tuple[EncodedGroup, ...]:
    """Encode each group's histories at a stage, by terms that its own patients decide."""
    patients = stack.histories
    history = history_of(patients, stage)
    groups = []
    for group in range(len(patients.study.stages[stage].choices)):
        rows = patients.members(stage, group)
        learning = learning_rows_of(stack, stage, rows)
        terms = learn_terms(history, rows[learning.first_positions])
        features = encode(terms, history, rows)
        patient_weights = learning.patient_means(row_weights[rows])
        weights = patient_weights if varies(patient_weights) else None
        groups.append(EncodedGroup(stage, group, rows, terms, features, learning, weights))
    return tuple(groups)


@frozen(eq=False)
class GroupFit:
    """One group's fitted Q-function, with what the recursion needs of it at earlier stages.

    Attributes:
        encoded: The group.
        q: Its Q-function.
        carried: (rows, arms, components) the components of what each row passes back under each
            arm. In the textbook recursion that is Q, and in the corrected one it is Q less its
            value at the arm received. The first stage passes nothing back.
        columns: (patients, columns) the compressed targets that the model was fitted to.
    """

    encoded: EncodedGroup
    q: QFunction
    carried: Floats
    columns: Floats


# For each of some consecutive stages, each group's fit.
StageFits: TypeAlias = tuple[tuple[GroupFit, ...], ...]


@frozen(eq=False)
class SharedFit:
    """What all regimes from the same patients share: encodings, scales and the last stage's fit.

    Attributes:
        imputations: The learning patients, completed in each way.
        stack: The same, as the rows of one regression.
        priorities: The ranked outcomes, with their means and scales.
        learners: One for each stage.
        plan: The analysis's options.
        groups: For each stage, each group's encoded histories.
        conditions: The values seen in the columns that decide a patient's group.
        last: The last stage's fits. Nothing follows that stage, so no policy changes them.
        earlier: The prioritized policy's fits at the other stages, if other policies are to reuse
            their models. That saves a fit for each kind of regime.
        codebooks: The data's value labels, for reading new patients.
        inputs: What the columns that formulas read were like, for checking new patients.
    """

    imputations: Sequence[Patients]
    stack: Stack
    priorities: Priorities
    learners: tuple[NamedLearner, ...]
    plan: Plan
    groups: tuple[tuple[EncodedGroup, ...], ...]
    conditions: Conditions
    last: tuple[GroupFit, ...] = ()
    earlier: StageFits = ()
    codebooks: Codebooks = FrozenMap()
    inputs: tuple[Term, ...] = ()

    @cached_property
    def draw_order(self) -> Ints:
        """Which draw each outcome takes, wherever random numbers are drawn for every outcome.

        The outcomes are sorted by a fingerprint of their data, so that no order, name, unit or
        sign of the outcomes changes a draw.
        """
        standardized = (self.stack.targets.values - self.priorities.means) / self.priorities.scales
        row_multipliers = generator(0).random(len(standardized))
        fingerprints = row_multipliers @ standardized * self.priorities.signs
        # Rounding keeps rounding error from deciding between two copies of one outcome.
        sorted_outcomes = fingerprints.round(6).argsort(kind="stable")
        return sorted_outcomes.argsort()

    def signed_outcomes(self) -> Floats:
        """Y with higher better on every outcome, as (rows, outcomes, 1): one target for all."""
        return (self.stack.targets.values * self.priorities.signs)[:, :, None]

    def stage_scale(self, stage: int, rows: Ints) -> StageScale | None:
        """How rows' targets, with higher better, stand to the whole trial's under censoring."""
        targets = self.stack.targets
        if targets.weights is None or stage == 0:
            return None
        signs = self.priorities.signs[:, None]
        return StageScale(
            in_trial=targets.values[rows, :, None] * signs,
            at_stage=targets.at_stage(stage)[rows, :, None] * signs,
            weights=targets.weights_at(stage)[rows, :, None],
        )
