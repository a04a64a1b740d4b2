"""`prio analyze` and `prio demo`."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from prio.analysis.analyze import Analysis, analyze, result_of
from prio.analysis.result import Result
from prio.analysis.results_json import learners_used
from prio.analysis.wording import (
    decimals_for,
    estimand,
    exploratory_note,
    guard_note,
    question_text,
    seed_note,
    summary,
    support_note,
)
from prio.cli.loading import load_trial
from prio.cli.terminal import note, progress, say, table, warn
from prio.core.errors import PrioError
from prio.data.study.outcome import scale_text
from prio.data.trial import Trial
from prio.inference.intervals import Intervals
from prio.io.files import csv_file, located, prepare_folder, write_files
from prio.io.regime_file import regime_bytes
from prio.io.trial_file import checksum
from prio.report.page import render
from prio.simulation.demo import DEMO_PLAN, DEMO_STUDY, demo_frame
from prio.simulation.survival_demo import SURVIVAL_STUDY, survival_frame

_REGIME = "regime.prio"
_OUTCOMES_ACROSS = 3
_MOST_REGIMES = 40
_SYNTHETIC = "This trial is synthetic. Its patients and findings are not real."


def run_demo(out: Path, *, survival: bool) -> None:
    prepare_folder(out)
    study, frame = (SURVIVAL_STUDY, survival_frame()) if survival else (DEMO_STUDY, demo_frame())
    inputs = {
        "study.toml": study.encode(),
        "trial.csv": frame.to_csv(index=False, lineterminator="\n").encode(),
    }
    with located(str(out)):
        for name, content in inputs.items():
            # The demo's study is still its own without the plan, as earlier releases wrote it.
            own = (content, content.replace(DEMO_PLAN.encode(), b""))
            if (out / name).exists() and (out / name).read_bytes() not in own:
                raise PrioError(f"Its {name} is not the demo's, and is kept. Choose another --out.")
    write_files(out, inputs)
    say(_SYNTHETIC + "\n")
    run_analysis(*load_trial(out / "study.toml", None), out, {"jobs": -1}, _SYNTHETIC)
    note(f"For a trial of your own, copy {out / 'study.toml'}, or run `prio init` on your data.")


# Any: the options are `analyze`'s own keywords, and it checks each of them.
def run_analysis(
    trial: Trial, source: Path, out: Path, options: Mapping[str, Any], remark: str | None = None
) -> None:
    prepare_folder(out)
    fingerprint = (source.name, checksum(source))
    with progress() as report:
        analysis = analyze(trial, progress=report, **options)
    results = analysis.to_dict()
    files = {
        "results.json": json.dumps(results, indent=1, allow_nan=False).encode() + b"\n",
        "report.html": render(analysis, source=fingerprint, note=remark).encode(),
        "recommendations.csv": csv_file(_with_rows(analysis, trial)),
        **_regime_file(analysis),
    }
    moved = {} if _REGIME in files else _set_aside(out / _REGIME)
    write_files(out, {**files, **moved})
    if moved:
        warn(f"The regime of an earlier run is now {out / next(iter(moved))}.")
    print_summary(result_of(analysis))
    for text in analysis.warnings:
        warn(text)
    note(f"Wrote {', '.join(files)} in {out}. Open {out / 'report.html'} in a browser.")


def _regime_file(analysis: Analysis) -> dict[str, bytes]:
    try:
        return {_REGIME: regime_bytes(analysis.regime)}
    except PrioError as error:
        warn(f"{_REGIME} is not written. {error}")
        return {}


def _set_aside(earlier: Path) -> dict[str, bytes | None]:
    """An earlier run's regime must not pass for the one that these results describe."""
    if not earlier.exists():
        return {}
    names = (f"regime.earlier-{n}.prio" for n in range(1, 10**6))
    free = next(name for name in names if not earlier.with_name(name).exists())
    with located(str(earlier)):
        return {free: earlier.read_bytes(), earlier.name: None}


def _with_rows(analysis: Analysis, trial: Trial) -> pd.DataFrame:
    """Without ids, `row` names a patient as `prio recommend` and every message do."""
    table = analysis.recommendations
    return table if trial.study.id else table.assign(row=table.index)


def print_summary(result: Result) -> None:
    say("\n".join([*summary(result), "", estimand(result), seed_note(result)]))
    if guard := guard_note(result):
        say(guard)
    level, outcomes = f"{100 * result.plan.level:g}%", result.study.outcomes
    titles = [each.name + " (lower is better)" * (each.better == "lower") for each in outcomes]
    digits = [decimals_for(se) for se in result.own.se]
    evaluations = result.evaluations[:_MOST_REGIMES]
    contrasts = [rival.contrast for rival in result.rivals[: _MOST_REGIMES - 1]]
    questions = [each for each in result.fixed_contrasts if each.stage][:_MOST_REGIMES]
    questions = questions or list(result.fixed_contrasts[:_MOST_REGIMES])
    for start in range(0, len(titles), _OUTCOMES_ACROSS):
        across = slice(start, start + _OUTCOMES_ACROSS)
        units = [scale_text(each) for each in outcomes[across]]
        say(f"\nMean outcomes, with {level} intervals\n")
        rows = ([each.name, each.followers, *_cells(each, digits)[across]] for each in evaluations)
        table(["regime", "followers", *titles[across]], rows, units)
        say("\nThe prioritized regime minus each rival, with verdicts that hold together\n")
        verdicts = (
            [
                f"{value:+.{places}f} {verdict}" + " *" * (not safe)
                for value, places, verdict, safe in zip(
                    each.value, digits, each.verdicts, each.loss_ruled_out, strict=True
                )
            ]
            for each in contrasts
        )
        pairs = zip(contrasts, verdicts, strict=True)
        rows = ([each.rival, *cells[across]] for each, cells in pairs)
        table(["rival", *titles[across]], rows, units)
        say("* A loss beyond the margin is not ruled out.")
        if questions:
            say(f"\nThe trial's classical questions: differences, with {level} intervals\n")
            rows = ([question_text(q), *_cells(q.difference, digits)[across]] for q in questions)
            table(["first minus second", *titles[across]], rows, units)
    if len(result.evaluations) > _MOST_REGIMES:
        say(f"\nShown: {_MOST_REGIMES} of {len(result.evaluations):,} regimes; see results.json.")
    say(f"\nThe regime as decision trees. {exploratory_note(result)}".rstrip() + "\n")
    say("\n".join(map(repr, result.trees)) + "\n")
    if support := support_note(result):
        say(support + "\n")
    table(["stage", "group", "learner"], (list(each.values()) for each in learners_used(result)))


def _cells(estimate: Intervals, digits: Sequence[int]) -> list[str]:
    numbers = zip(estimate.value, estimate.lower, estimate.upper, digits, strict=True)
    return [f"{v:.{d}f} ({low:.{d}f}, {high:.{d}f})" for v, low, high, d in numbers]
