"""With a guard: the share of patients truly within the first margin, and the benefit kept."""

import numpy as np
import pandas as pd
from attrs import evolve, frozen

import prio
from benchmarks.common import in_parallel, options, show
from benchmarks.designs import BINARY, THREE_STAGES, Additive, opposed, sloped, three_way
from prio.core.runtime import derive_seed, generator, single_threaded
from prio.estimation.caching import Cache
from prio.estimation.guard import with_guard
from prio.estimation.priorities import Guard
from prio.estimation.regime import fitted_policy
from prio.simulation import S1, S3
from prio.simulation.design import mean_outcomes, recommender

PATIENTS, FUTURES, TEST_PATIENTS = 200, 64, 5000


def weak(x):
    return opposed(0.08 + 0.15 * x[:, 0], -0.15 + 0.15 * x[:, 1])


def moderate(x):
    return opposed(0.1 + 0.15 * x[:, 0] + 0.1 * x[:, 2], -0.25 + 0.15 * x[:, 1])


@frozen
class Known:
    """An additive design, with each patient's true regret on the first outcome."""

    design: Additive
    ratio: bool = False

    @property
    def study(self) -> prio.Study:
        study = self.design.study
        relative = [evolve(o, dissimilarity="log_ratio", margin=0.1) for o in study.outcomes]
        return evolve(study, outcomes=relative) if self.ratio else study

    def draw(self, patients, rng):
        return self.design.draw(patients, rng)

    def follow(self, recommend, patients, rng):
        return self.design.follow(recommend, patients, rng)

    def promise_kept(self, recommend, rng) -> float:
        design, arms = self.design, len(self.design.chances)
        baseline = rng.standard_normal((PATIENTS, design.width))
        columns = dict(zip(design._names(1), baseline.repeat(FUTURES, axis=0).T, strict=True))
        columns["a1"] = given = np.asarray(recommend(pd.DataFrame(columns), 1), dtype=int)
        best_after, losses = design.effects[0](baseline)[:, :, 0], np.zeros(len(given))
        for stage, effect in list(enumerate(design.effects, 1))[1:]:
            noise = rng.standard_normal((len(given), design.width))
            for arm in range(arms):
                covariates = noise + 0.4 * (arm - (arms - 1) / 2)
                best = effect(covariates)[:, :, 0].max(axis=1)
                best_after[:, arm] += np.mean(best * design._has_choice(covariates, stage))
            covariates = noise + 0.4 * (given[:, None] - (arms - 1) / 2)
            choice, gains = design._has_choice(covariates, stage), effect(covariates)[:, :, 0]
            columns |= dict(zip(design._names(stage), covariates.T, strict=True))
            columns[f"r{stage}"] = 1 - choice
            asked = np.asarray(recommend(pd.DataFrame(columns), stage), dtype=float)
            columns[f"a{stage}"] = asked
            taken = gains[np.arange(len(given)), np.nan_to_num(asked).astype(int)]
            losses += choice * (gains.max(axis=1) - taken)
        reached = best_after[np.arange(PATIENTS), given[::FUTURES]]
        reached -= losses.reshape(PATIENTS, FUTURES).mean(axis=1)
        prognosis = np.tanh(baseline[:, 0]) * (0.3 if design.binary else 0.8)
        best, reached = (
            0.5 * design.binary + (prognosis + each) * design.units[0]
            for each in (best_after.max(axis=1), reached)
        )
        regrets = np.log(best / reached) if self.ratio else best - reached
        return float(np.mean(regrets <= self.study.outcomes[0].margin))


WEAK = Known(Additive(effects=(weak, weak), width=4, responders=True))
CASES = {
    "S1, 500": (S1, 500),
    "S3, 500": (S3, 500),
    "one stage, 300": (Known(Additive(effects=(sloped,))), 300),
    "one stage, weak effects, 300": (Known(Additive(effects=(moderate,), width=6)), 300),
    "weak effects, 1000": (WEAK, 1000),
    "weak effects, 300": (WEAK, 300),
    "three arms, 600": (Known(Additive(effects=(three_way,) * 2, chances=(1 / 3,) * 3)), 600),
    "three stages, 600": (Known(THREE_STAGES), 600),
    "log ratio, 1000": (Known(BINARY, ratio=True), 1000),
}


def one_run(case: str, number: int, seed: int) -> dict[str, float]:
    (design, patients), seed = CASES[case], derive_seed(seed, case, number)
    trial = prio.Trial.from_frame(design.draw(patients, generator(seed, "trial")), design.study)
    regime = prio.fit(trial, guard=0.95, seed=seed)
    fitted = fitted_policy(regime)
    guard = fitted.priorities.guard
    row = {"fraction": guard.fraction, "warned": guard.most < guard.asked}
    for name, fraction in {"full": 1, "guard": guard.fraction, "0.4": 0.4, "zero": 0}.items():
        other = evolve(regime, fitted=with_guard(fitted, Guard(0, fraction, 0, 0)))
        with single_threaded():
            recommend = recommender(other, Cache())
            row[f"within {name}"] = design.promise_kept(recommend, generator(seed, "promise"))
            means = mean_outcomes(design, recommend, TEST_PATIENTS, generator(seed, "truth"))
        row[f"second {name}"] = means[1]
    return row


def summary(runs: pd.DataFrame) -> dict[str, str]:
    """In per cent, with Monte Carlo errors. The benefit is a ratio of means over the runs."""

    def percent(mean, terms):
        return f"{100 * mean:.1f} ({100 * terms.astype(float).sem():.1f})"

    found = {n: percent(runs[n].mean(), runs[n]) for n in runs if not n.startswith("second")}
    full = runs["second full"] - runs["second zero"]
    for name in ("guard", "0.4"):
        kept = runs[f"second {name}"] - runs["second zero"]
        ratio = kept.mean() / full.mean()
        found[f"benefit {name}"] = percent(ratio, (kept - ratio * full) / full.mean())
    low = runs["within guard"] < 0.9
    return found | {"runs under 90%": percent(low.mean(), low)}


def main() -> None:
    given, rows = options(__doc__, cases=tuple(CASES), runs=60, seed=0, jobs=2), {}
    for case in given.cases:
        runs = [(case, number, given.seed) for number in range(given.runs)]
        rows[case] = summary(pd.DataFrame(in_parallel(one_run, runs, given.jobs)))
    show("The guard", pd.DataFrame(rows).T.rename_axis("trial"))


if __name__ == "__main__":
    main()
