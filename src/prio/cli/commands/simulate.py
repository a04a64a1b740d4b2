"""`prio simulate`."""

import hashlib
import io
import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from prio.cli.loading import imported
from prio.cli.terminal import note, progress, say, table, warn
from prio.core.errors import PrioError, suggestion
from prio.core.runtime import worker_count
from prio.io import checkpoints
from prio.io.cluster import run_on
from prio.io.files import csv_file, write_files
from prio.report.drawing.simulation import simulation_figure
from prio.simulation.design import Design
from prio.simulation.paper import BUILT_IN
from prio.simulation.replications import SimulationPlan, jobs_for, run_here
from prio.simulation.summary import summary_table


def run_simulation(
    names: Sequence[str],
    count: int,
    plan: SimulationPlan,
    jobs: int,
    scheduler: str | None,
    out: Path | None,
) -> None:
    designs, workers = {name: _design(name) for name in names}, worker_count(jobs)
    wanted = jobs_for(designs, count, plan)
    settings = checkpoints.settings_of(designs, plan)
    digest = hashlib.sha256(json.dumps(settings).encode()).hexdigest()
    folder = out or Path(f"prio-simulation-{digest[:8]}")
    done = [each for each in checkpoints.open_folder(folder, settings) if each.number < count]
    finished = {(each.design, each.number) for each in done}
    todo = [job for job in wanted if job not in finished]
    if done:
        note(f"Resuming: {len(done):,} of {len(wanted):,} replications are saved in {folder}.")
    if todo:
        if scheduler is None:
            results = run_here(designs, todo, plan, workers)
        else:
            results = run_on(scheduler, designs, todo, plan)
        with progress() as report:
            report("Replications", 0, len(todo))
            for number, replication in enumerate(results, 1):
                checkpoints.append(folder, replication)
                done.append(replication)
                report("Replications", number, len(todo))

    failures = Counter((each.design, each.error) for each in done if each.error is not None)
    for (design, error), times in failures.most_common(5):
        warn(f"{times:,} replications of {design} failed: {error}")
    if failures.total() == len(done):
        raise PrioError(
            f"All {len(done):,} replications failed. Mend the cause, and delete {folder}."
        )
    summary, picture = summary_table(designs, done), io.BytesIO()
    simulation_figure(summary).savefig(picture, format="png", dpi=130)
    files = {"simulation.csv": csv_file(summary), "simulation.png": picture.getvalue()}
    write_files(folder, files)
    _print(summary)
    note(f"Wrote {' and '.join(files)} in {folder}.")


def _design(name: str) -> Design:
    if ":" not in name:
        if name not in BUILT_IN:
            raise PrioError(
                f"There is no design {name!r}. {suggestion(name, BUILT_IN)} For one of your own, "
                "give module:name."
            )
        return BUILT_IN[name]
    found = imported(name)
    if isinstance(found, type) or not isinstance(found, Design):
        raise PrioError(f"{name!r} is not a design: an object with study, draw and follow.")
    return found


def _print(summary: pd.DataFrame) -> None:
    def cell(row: "pd.Series[float]", measure: str) -> str:
        error = "" if pd.isna(row[f"{measure}_se"]) else f" ({row[f'{measure}_se']:.3f})"
        return f"{row[measure]:.3f}{error}"

    say("Monte Carlo errors are in brackets. Coverage and width are those of 95% intervals.")
    for design, rows in summary.groupby("design", sort=False):
        first, measures = rows.iloc[0], ["value", "coverage", "width"]
        say(f"\n{design}: {first['replications']:,} replications, {first['failed']:,} failed\n")
        lines = [
            [r["regime"], r["outcome"], *(cell(r, m) for m in measures)] for _, r in rows.iterrows()
        ]
        table(["regime", "outcome", "true value", *measures[1:]], lines)
        if pd.notna(first["shortfall"]):
            optimum = rows.drop_duplicates("outcome")["optimum"]
            say(f"\nTrue optimum: {', '.join(f'{value:.3f}' for value in optimum)}")
            say(f"Shortfall: {cell(first, 'shortfall')}")
            say(f"Share within the first margin of their true best: {cell(first, 'promise_kept')}")
