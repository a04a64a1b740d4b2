"""An analysis in plain words."""

from collections.abc import Sequence

from prio.analysis.result import Result
from prio.inference.contrasts import Contrast, large_gains

_MOST_NAMED = 4


def beats(contrast: Contrast) -> bool:
    """Whether the priorities are shown to favour the regime over its rival.

    It must be better on an outcome, with a loss beyond the margin ruled out on all that rank
    higher. A gain that may lie within the margin counts only if it costs nothing elsewhere.
    """
    verdicts, safe = contrast.verdicts, contrast.loss_ruled_out
    return any(
        verdict == "better"
        and all(safe[:index])
        and (large or (all(safe) and "worse" not in verdicts[:index]))
        for index, (verdict, large) in enumerate(zip(verdicts, large_gains(contrast), strict=True))
    )


def conclusion(result: Result) -> list[str]:
    """A few sentences, of which the first is the headline."""
    fixed = [rival.contrast for rival in result.fixed]
    beaten = [each for each in fixed if beats(each)]
    if len(beaten) == len(fixed):
        sentences = ["The learned regime is shown to beat every fixed regime."]
    elif beaten:
        sentences = [
            f"The learned regime is shown to beat {len(beaten)} of the {len(fixed)} fixed regimes, "
            "but not the rest."
        ]
    else:
        sentences = ["The learned regime is not shown to beat any fixed regime."]
    for verdict in ("better", "worse"):
        for index, outcome in enumerate(result.own.outcomes):
            rivals = [each.rival for each in fixed if each.verdicts[index] == verdict]
            if rivals:
                sentences.append(
                    f"On {outcome} it does {verdict} than {_named(rivals, len(fixed))}."
                )
    if len(beaten) < len(fixed):
        sentences.append(
            "A difference that is not shown may still exist. The intervals say how large it may be."
        )
    return sentences


def verdict_in_words(contrast: Contrast) -> str:
    parts = (
        f"{verdict} on {outcome}"
        + (
            ""
            if verdict == "better"
            else f" (a loss beyond the margin is {'' if safe else 'not '}ruled out)"
        )
        for outcome, verdict, safe in zip(
            contrast.outcomes, contrast.verdicts, contrast.loss_ruled_out, strict=True
        )
    )
    return "; ".join(parts)


def estimand(result: Result) -> str:
    folds = result.plan.folds
    if folds is None:
        return (
            f"The values are those of the regimes learned from {result.learned:,} patients, "
            f"estimated on the other {result.evaluated:,}."
        )
    return (
        f"With {folds} folds, each value is the average true value of {folds} regimes, each "
        f"learned without one fold. The regime delivered was fitted on all {result.learned:,} "
        "patients, and was not itself evaluated; the same goes for the trees that are shown."
    )


def _named(rivals: Sequence[str], total: int) -> str:
    if len(rivals) == total:
        return "every fixed regime"
    if len(rivals) > _MOST_NAMED:
        return f"{len(rivals)} fixed regimes"
    return " and ".join(f"“{rival}”" for rival in rivals)
