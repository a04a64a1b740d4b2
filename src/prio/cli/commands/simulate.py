"""`prio simulate`."""

import io
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

from attrs import evolve

from prio.analysis.workers import Workers
from prio.cli.drawing import import_matplotlib_without_settings
from prio.cli.learner_option import parse_learner
from prio.cli.loading import imported, load_scenario
from prio.cli.simulation_tables import print_comparison, print_summary
from prio.cli.terminal import cause_of, note, progress, renaming_notice, say, warn
from prio.cli.workers import workers_for
from prio.core.errors import PrioError, suggestion
from prio.core.runtime import worker_count
from prio.io import checkpoints
from prio.io.csv_output import csv_file
from prio.io.files import set_aside
from prio.io.provenance import provenance_of
from prio.io.results_folder import ResultsFolder
from prio.report.charts.marks import Chart
from prio.report.charts.simulation import comparison_charts, simulation_charts
from prio.simulation.comparison import comparison_table
from prio.simulation.design import Design, checked_design
from prio.simulation.paper import BUILT_IN
from prio.simulation.replications import (
    Deferred,
    Job,
    SimulationPlan,
    jobs_for,
    run_jobs,
)
from prio.simulation.summary import Replication, summary_table

_TABLE = "simulation.csv"
_PICTURE = "simulation.png"
# Causes of failure beyond this many, for one learner, would bury the table.
_MOST_FAILURES_SHOWN = 5


def run_simulation(
    names: Sequence[str],
    learners: Sequence[str],
    count: int,
    plan: SimulationPlan,
    jobs: int,
    scheduler: str | None,
    out: Path | None,
) -> None:
    """Run or resume a simulation of each design with each learner, and report it.

    Args:
        names: The designs, as the command gives them.
        learners: The learners to compare. With none, each stage has the study's own.
        count: How many replications of each.
        plan: What the learners share.
    """
    designs = _designs(names)
    processes = worker_count(jobs)
    # Each learner goes by its label. The study's own learners go by the empty one.
    options = {option.label: option for option in map(parse_learner, learners)}
    plans = {label: evolve(plan, learner=Deferred(options[label].make)) for label in options}
    plans = plans or {"": plan}
    wanted = jobs_for(designs, count, plans)

    labels = list(plans)
    shared = checkpoints.settings_of(designs, plan)
    settings = {label: {**shared, "learner": label or None} for label in labels}
    folder = out or checkpoints.default_folder(settings[labels[0]], labels)
    code = {
        label: provenance_of(designs, options[label].name if options else None) for label in labels
    }
    # A worker that could not make a learner would save that as a failure of the replications.
    checks = [
        partial(learners_plan.settings, design.study)
        for learners_plan in plans.values()
        for design in designs.values()
    ]

    with checkpoints.one_at_a_time(folder, note):
        results_folder = ResultsFolder(folder, _TABLE, inputs=[], tell=note)
        results_folder.prepare(lambda: [_TABLE, _PICTURE])
        folders = checkpoints.folders_for(folder, shared, labels)
        done = {}
        for label, place in folders.items():
            saved = checkpoints.open_folder(place, settings[label], code[label])
            done[label] = [replication for replication in saved if replication.number < count]

        finished = {(label, run.design, run.number) for label in done for run in done[label]}
        todo = [job for job in wanted if (job.label, job.name, job.number) not in finished]
        if finished:
            share = f"{len(finished):,} of {len(wanted):,}"
            note(f"Resuming: {share} replications are saved in {folder}.")
        if todo:
            for label in {job.label for job in todo}:
                checkpoints.record_code(folders[label], code[label])
            with workers_for(processes, scheduler, checks) as workers:
                for label, replication in _run_and_save(todo, workers, folders):
                    done[label].append(replication)
        _tell_failures(done, folders)
        _report(designs, done, results_folder)


def _run_and_save(
    todo: Sequence[Job], workers: Workers, folders: Mapping[str, Path]
) -> list[tuple[str, Replication]]:
    """Run replications under a progress bar, saving each in its learner's folder as it finishes."""
    results = []
    with progress() as report:
        report("Replications", 0, len(todo))
        for label, replication in run_jobs(todo, workers):
            checkpoints.append(folders[label], replication)
            results.append((label, replication))
            report("Replications", len(results), len(todo))
    return results


def _tell_failures(done: Mapping[str, Sequence[Replication]], folders: Mapping[str, Path]) -> None:
    """Warn of each learner's commonest failures, and stop if no replication succeeded at all."""
    files = {label: str(place / checkpoints.REPLICATIONS) for label, place in folders.items()}
    comparing = len(done) > 1
    failed = 0
    for label, runs in done.items():
        failures = Counter((run.design, run.error) for run in runs if run.error is not None)
        whose = f" with {label}" if comparing else ""
        for (design, error), times in failures.most_common(_MOST_FAILURES_SHOWN):
            warn(f"{times:,} replications of {design} failed{whose}: {error}")
        if comparing and failures.total() == len(runs):
            warn(f"Every replication failed{whose}. Mend the cause, and delete {files[label]}.")
        failed += failures.total()
    if failed == sum(len(runs) for runs in done.values()):
        places = " and ".join(files.values())
        raise PrioError(f"All {failed:,} replications failed. Mend the cause, and delete {places}.")


def _report(
    designs: Mapping[str, Design], done: Mapping[str, Sequence[Replication]], folder: ResultsFolder
) -> None:
    """Write a simulation's table and picture, and print the table, comparing any learners."""
    if len(done) > 1:
        summary = comparison_table(designs, done)
        charts = comparison_charts(summary)
        show = print_comparison
    else:
        summary = summary_table(designs, *done.values())
        charts = simulation_charts(summary)
        show = print_summary

    files = {_TABLE: csv_file(summary)}
    drawing_failure = None
    try:
        files[_PICTURE] = _picture(charts)
    # No failure to draw is worth the table.
    except Exception as error:
        drawing_failure = cause_of(error)
    # An earlier picture must not pass for this table's.
    renamed = folder.write(
        files, lambda: set_aside(folder.path, _PICTURE) if drawing_failure else {}
    )

    say("Monte Carlo errors are in brackets. Coverage and width are those of 95% intervals.")
    show(summary)
    if renamed:
        warn(renaming_notice(renamed))
    note(f"Wrote {' and '.join(files)} in {folder.path}.")
    if drawing_failure:
        raise PrioError(f"The table is written, but {_PICTURE} is not. {drawing_failure}")


def _picture(charts: Iterable[Chart]) -> bytes:
    """A simulation's charts as a PNG file."""
    import_matplotlib_without_settings()
    # Matplotlib is slow to import, and the work need not wait for it.
    from prio.report.drawing.painter import figure_of
    from prio.report.drawing.sheet import default_settings

    picture = io.BytesIO()
    with default_settings():
        figure_of(charts).savefig(picture, format="png", dpi=130)
    return picture.getvalue()


def _designs(names: Sequence[str]) -> dict[str, Design]:
    """The designs that the command names. A study file's goes by the file's stem."""
    designs: dict[str, Design] = {}
    for given in dict.fromkeys(names):
        is_study_file = given.lower().endswith(".toml")
        name = Path(given).stem if is_study_file else given
        if name in designs:
            raise PrioError(f"Two designs would both be called {name!r}. Rename a study file.")
        designs[name] = load_scenario(Path(given)) if is_study_file else _design(given)
    return designs


def _design(name: str) -> Design:
    """A design that is code: one of the paper's, or the user's `module:name`."""
    if ":" in name:
        return checked_design(imported(name), name)
    if name not in BUILT_IN:
        raise PrioError(
            f"There is no design {name!r}. {suggestion(name, BUILT_IN)} For one of your own, "
            "give a study file that ends in .toml, or module:name."
        )
    return BUILT_IN[name]
