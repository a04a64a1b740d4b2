"""The simulated trials of a power study, summed up for each size."""

from collections.abc import Mapping, Sequence

import numpy as np
from attrs import frozen

from prio.core.arrays import Floats
from prio.data.study.design import Study
from prio.simulation.chances import Chance
from prio.simulation.planning.questions import Aim, Pair
from prio.simulation.planning.trials import SimulatedTrial, Simulator
from prio.simulation.planning.true_means import TrueMeans
from prio.simulation.planning.truth import Truth


@frozen(eq=False, kw_only=True)
class PowerSetup:
    """All that is known before any trial of the sizes asked for is run.

    Attributes:
        study: As the user wrote it. The simulator's has the plan that the trials are analyzed by.
        large_trial_gain: The true means of a regime learned from a very large trial, minus the
            best fixed regime's.
    """

    study: Study
    simulator: Simulator
    truth: Truth
    large_trial_gain: TrueMeans

    @property
    def large_trial(self) -> tuple[Floats, Floats]:
        """The true means under that regime, and their Monte Carlo standard errors."""
        best, gain = self.truth.best_means, self.large_trial_gain
        return best.value + gain.value, np.hypot(best.se, gain.se)


@frozen(eq=False, kw_only=True)
class AdviceValue:
    """The true mean outcomes of following a trial's advice, on average over trials of one size.

    Attributes:
        se: The Monte Carlo standard error of the value.
        tailors: How often the advice is the learned regime.
    """

    value: Floats
    se: Floats
    tailors: Chance


@frozen(eq=False)
class PowerResults:
    """A finished power study, which all its outputs draw on.

    Attributes:
        trials: By size, from the smallest, the same number of trials in the order of drawing.
    """

    setup: PowerSetup
    trials: Mapping[int, Sequence[SimulatedTrial]]

    @property
    def study(self) -> Study:
        return self.setup.study

    @property
    def truth(self) -> Truth:
        return self.setup.truth

    @property
    def sizes(self) -> list[int]:
        return list(self.trials)

    @property
    def trial_count(self) -> int:
        """How many trials there are of each size."""
        return len(self.trials[self.sizes[0]])

    def power_of_pair(self, pair: Pair, outcome: int) -> dict[int, Chance]:
        """At each size, how often a difference was significant, in either direction."""
        return {size: Chance.of(signs != 0) for size, signs in self._signs(pair, outcome).items()}

    def false_findings(self, pair: Pair, outcome: int) -> dict[int, Chance]:
        """At each size, how often a difference was significant in a direction that is not true."""
        true_sign = self.truth.effects[pair].signs[outcome]
        return {
            size: Chance.of((signs != 0) & (signs != true_sign))
            for size, signs in self._signs(pair, outcome).items()
        }

    def power_of_aim(self, aim: Aim) -> dict[int, Chance]:
        """At each size, how often an aim was met."""
        return {
            size: Chance.of(self._meets(trial, aim) for trial in trials)
            for size, trials in self.trials.items()
        }

    def refused(self, size: int) -> list[str]:
        """The cause for each trial of a size that the analysis refused."""
        return [trial.error for trial in self.trials[size] if trial.error is not None]

    def advice(self, size: int) -> AdviceValue | None:
        """What the advice achieves, over the trials that gave any. None if all were refused."""
        analyzed = [trial for trial in self.trials[size] if trial.error is None]
        if not analyzed:
            return None
        best = self.truth.best_means
        gains = np.array([self._gain(trial) for trial in analyzed])
        gain_se = np.full(gains.shape[1], np.nan)
        if len(gains) > 1:
            gain_se = gains.std(axis=0, ddof=1) / np.sqrt(len(gains))
        return AdviceValue(
            value=best.value + gains.mean(axis=0),
            se=np.hypot(best.se, gain_se),
            tailors=Chance.of(bool(trial.learned_gain) for trial in analyzed),
        )

    def _signs(self, pair: Pair, outcome: int) -> dict[int, Floats]:
        """At each size, each trial's sign of a significant difference, or 0 for none."""
        row = list(self.truth.effects).index(pair)

        def sign(trial: SimulatedTrial) -> int:
            return trial.significant_signs[row][outcome] if trial.error is None else 0

        return {size: np.array(list(map(sign, trials))) for size, trials in self.trials.items()}

    def _meets(self, trial: SimulatedTrial, aim: Aim) -> bool:
        """Whether one trial met an aim."""
        if aim == "best_fixed":
            return trial.best_fixed_named in self.truth.best.as_good
        return trial.shows_moderators if aim == "moderators" else trial.shows_tailoring

    def _gain(self, trial: SimulatedTrial) -> Floats:
        """The true means under one trial's advice, minus the best fixed regime's."""
        if trial.learned_gain:
            return np.array(trial.learned_gain)
        return self.truth.fixed[trial.advised].value - self.truth.best_means.value
