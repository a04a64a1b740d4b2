"""`prio simulate`."""

import io
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import pandas as pd
from attrs import evolve

from prio.cli.learner_option import parse_learner
from prio.cli.loading import imported
from prio.cli.terminal import note, progress, say, table, warn
from prio.core.errors import PrioError, suggestion
from prio.core.runtime import worker_count
from prio.io import checkpoints
from prio.io.cluster import dask_cluster
from prio.io.csv_output import csv_file
from prio.io.files import write_files
from prio.io.provenance import provenance_of
from prio.report.charts.simulation import comparison_charts, simulation_charts
from prio.simulation.comparison import comparison_table
from prio.simulation.design import Design, checked_design
from prio.simulation.paper import BUILT_IN
from prio.simulation.replications import (
    Deferred,
    Job,
    SimulationPlan,
    jobs_for,
    replicate,
    run_here,
)
from prio.simulation.summary import REGIMES, Replication, summary_table


def run_simulation(
    names: Sequence[str],
    learners: Sequence[str],
    count: int,
    plan: SimulationPlan,
    jobs: int,
    scheduler: str | None,
    out: Path | None,
) -> None:
    """`plan` holds what the learners share. With none, each stage has its own, labelled ""."""
    designs, workers = {name: _design(name) for name in names}, worker_count(jobs)
    options = {each.label: each for each in map(parse_learner, learners)}
    plans = {label: evolve(plan, learner=Deferred(each.make)) for label, each in options.items()}
    wanted, labels = jobs_for(designs, count, plans or {"": plan}), list(options) or [""]
    shared = checkpoints.settings_of(designs, plan)
    settings = {label: {**shared, "learner": label or None} for label in labels}
    folder = out or checkpoints.default_folder(settings[labels[0]], labels)
    folders, done, code = checkpoints.folders_for(folder, shared, labels), {}, {}
    for label, place in folders.items():
        code[label] = provenance_of(designs, options[label].name if options else None)
        saved = checkpoints.open_folder(place, settings[label], code[label])
        done[label] = [each for each in saved if each.number < count]

    finished = {(label, each.design, each.number) for label in done for each in done[label]}
    todo = [job for job in wanted if (job.label, job.name, job.number) not in finished]
    if finished:
        note(f"Resuming: {len(finished):,} of {len(wanted):,} replications are saved in {folder}.")
    if todo:
        for label in {job.label for job in todo}:
            checkpoints.record_code(folders[label], code[label])
        results = run_here(todo, workers) if scheduler is None else _run_on(scheduler, todo)
        with progress() as report:
            report("Replications", 0, len(todo))
            for number, (label, replication) in enumerate(results, 1):
                checkpoints.append(folders[label], replication)
                done[label].append(replication)
                report("Replications", number, len(todo))
    _tell_failures(done, folders)
    _report(designs, done, folder)


def _run_on(scheduler: str, todo: Sequence[Job]) -> Iterator[tuple[str, Replication]]:
    with dask_cluster(scheduler, warn) as cluster:
        yield from cluster.as_finished([partial(replicate, job) for job in todo])


def _tell_failures(done: Mapping[str, Sequence[Replication]], folders: Mapping[str, Path]) -> None:
    failed = 0
    files = {label: str(place / checkpoints.REPLICATIONS) for label, place in folders.items()}
    for label, runs in done.items():
        failures = Counter((each.design, each.error) for each in runs if each.error is not None)
        whose = f" with {label}" * (len(done) > 1)
        for (design, error), times in failures.most_common(5):
            warn(f"{times:,} replications of {design} failed{whose}: {error}")
        if whose and failures.total() == len(runs):
            warn(f"Every replication failed{whose}. Mend the cause, and delete {files[label]}.")
        failed += failures.total()
    if failed == sum(map(len, done.values())):
        places = " and ".join(files.values())
        raise PrioError(f"All {failed:,} replications failed. Mend the cause, and delete {places}.")


def _report(
    designs: Mapping[str, Design], done: Mapping[str, Sequence[Replication]], folder: Path
) -> None:
    # Matplotlib is slow to import, and the work need not wait for it.
    from prio.report.drawing.painter import figure_of

    if len(done) > 1:
        summary = comparison_table(designs, done)
        figure, show = figure_of(comparison_charts(summary)), _print_comparison
    else:
        summary = summary_table(designs, *done.values())
        figure, show = figure_of(simulation_charts(summary)), _print
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    files = {"simulation.csv": csv_file(summary), "simulation.png": picture.getvalue()}
    write_files(folder, files)
    say("Monte Carlo errors are in brackets. Coverage and width are those of 95% intervals.")
    show(summary)
    note(f"Wrote {' and '.join(files)} in {folder}.")


def _design(name: str) -> Design:
    if ":" in name:
        return checked_design(imported(name), name)
    if name not in BUILT_IN:
        raise PrioError(
            f"There is no design {name!r}. {suggestion(name, BUILT_IN)} For one of your own, "
            "give module:name."
        )
    return BUILT_IN[name]


def _cell(row: "pd.Series[float]", measure: str, sign: str = "") -> str:
    error = "" if pd.isna(row[f"{measure}_se"]) else f" ({row[f'{measure}_se']:.3f})"
    return f"{row[measure]:{sign}.3f}{error}"


def _print(summary: pd.DataFrame) -> None:
    for design, rows in summary.groupby("design", sort=False):
        first, measures = rows.iloc[0], ["value", "coverage", "width"]
        say(f"\n{design}: {first['replications']:,} replications, {first['failed']:,} failed\n")
        lines = [
            [r["regime"], r["outcome"], *(_cell(r, m) for m in measures)]
            for _, r in rows.iterrows()
        ]
        table(["regime", "outcome", "true value", *measures[1:]], lines)
        if pd.notna(first["shortfall"]):
            _print_optimum(rows)
            say(f"Shortfall: {_cell(first, 'shortfall')}")
            say(f"Share within the first margin of their true best: {_cell(first, 'promise_kept')}")


def _print_optimum(rows: pd.DataFrame) -> None:
    optimum = rows.dropna(subset="optimum").drop_duplicates("outcome")["optimum"]
    if len(optimum):
        say(f"\nTrue optimum: {', '.join(f'{value:.3f}' for value in optimum)}")


def _print_comparison(summary: pd.DataFrame) -> None:
    for design, rows in summary[summary["regime"] == REGIMES[0]].groupby("design", sort=False):
        first = rows["learner"].iloc[0]
        say(f"\n{design}: each learner's prioritized regime, on the same trials\n")
        _side_by_side(rows, ["replications", "failed"], "")
        _print_optimum(rows)
        say(f"\n{design}: each learner minus {first}, paired by trial\n")
        _side_by_side(rows[rows["learner"] != first], ["pairs"], "_difference")
        if rows["failed"].any():
            say("\nSome replications failed. A difference uses only the trials that both finished.")


def _side_by_side(rows: pd.DataFrame, counts: Sequence[str], ending: str) -> None:
    """A column for each learner, of the measures whose names have that ending."""

    def cells(part: pd.DataFrame, measure: str) -> list[str]:
        column, sign = measure + ending, "+" * bool(ending)
        return ["-" if pd.isna(r[column]) else _cell(r, column, sign) for _, r in part.iterrows()]

    heads = rows.drop_duplicates("learner")
    titles = {"value": "true value", "coverage": "coverage", "width": "width"}
    lines = [[name, *(f"{count:,.0f}" for count in heads[name])] for name in counts]
    lines += [
        [f"{title} of {outcome}", *cells(part, measure)]
        for measure, title in titles.items()
        for outcome, part in rows.groupby("outcome", sort=False)
    ]
    if heads["optimum"].notna().any():
        lines.append(["shortfall", *cells(heads, "shortfall")])
        lines.append(["share within the first margin", *cells(heads, "promise_kept")])
    table(["measure", *heads["learner"]], lines)
