"""`prio power`, and its demo."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from attrs import frozen

from prio.cli.commands.analyze import write_demo_files
from prio.cli.inputs import input_files
from prio.cli.learner_option import parse_learner
from prio.cli.power_tables import print_power
from prio.cli.terminal import note, progress, renaming_notice, say, warn, wrapped
from prio.cli.workers import workers_for
from prio.core.errors import PrioError
from prio.core.runtime import worker_count
from prio.io import checkpoints
from prio.io.csv_output import csv_file
from prio.io.files import located
from prio.io.power_trials import save_trial, saved_trials, trials_file
from prio.io.results_folder import ResultsFolder
from prio.io.study_file import read_study
from prio.report.power.page import render_power
from prio.simulation.planning.cautions import cautions
from prio.simulation.planning.power import Power
from prio.simulation.planning.results import PowerResults, PowerSetup
from prio.simulation.planning.running import (
    gather,
    run_trials,
    set_up,
    simulator_for,
    trials_wanted,
)
from prio.simulation.planning.trials import SimulatedTrial
from prio.simulation.power_demo import POWER_STUDY
from prio.simulation.replications import Deferred

_PAGE = "power.html"
_TABLE = "power.csv"
_EXAMPLE = "example.csv"
_DEMO_SIZES = (200, 400, 600)
# Few enough for the demo to take under a minute.
_DEMO_TRIALS = 50


@frozen(kw_only=True)
class PowerOptions:
    """The command's options. One that is None is left to the study, or to the default."""

    sizes: Sequence[int]
    trials: int
    learner: str | None = None
    repeats: int | None = None
    imputations: int | None = None
    seed: int | None = None
    jobs: int = -1
    scheduler: str | None = None


def parse_sizes(texts: Sequence[str]) -> list[int]:
    """Read `--patients`, which may be repeated, and lists sizes with commas between them."""
    sizes: list[int] = []
    for text in texts:
        parts = [part.strip() for part in text.split(",")]
        # A size that starts with 0 is the end of one such as 1,000.
        if not all(re.fullmatch("[1-9][0-9]{0,8}", part) for part in parts):
            raise PrioError(
                f"--patients takes whole numbers with commas between them, such as 400,800,1200, "
                f"not {text!r}."
            )
        sizes += map(int, parts)
    return sizes


def run_power_demo(out: Path) -> None:
    """Write a study file with a scenario into a folder, and run a short power study of it there."""
    write_demo_files(out, {"study.toml": [POWER_STUDY]})
    file = out / "study.toml"
    run_power(file, out, PowerOptions(sizes=_DEMO_SIZES, trials=_DEMO_TRIALS))
    note(wrapped(f"For a trial of your own, copy {file}, edit it, and run `prio power` on it."))


def run_power(study_file: Path, out: Path, options: PowerOptions) -> None:
    """Run or resume a power study, write its files into a folder, and print its tables."""
    study = read_study(study_file)
    digest = hashlib.sha256(study_file.read_bytes()).hexdigest()
    wanted = trials_wanted(options.sizes, options.trials)
    worker_count(options.jobs)
    learner = parse_learner(options.learner) if options.learner else None
    with located(study_file.name):
        simulator = simulator_for(
            study,
            Deferred(learner.make) if learner else None,
            repeats=options.repeats,
            imputations=options.imputations,
            seed=options.seed,
        )

    folder = ResultsFolder(out, _TABLE, input_files(study_file, study, None), note)
    with checkpoints.one_at_a_time(out, note):
        folder.prepare(lambda: [_PAGE, _TABLE, _EXAMPLE])
        note("Working out what the scenario implies.")
        with located(study_file.name):
            setup = set_up(study, simulator)
        name, label = (learner.name, learner.label) if learner else (None, "")
        trials = _finish_trials(setup, wanted, trials_file(out, simulator, name, label), options)
        with located(study_file.name):
            results = gather(setup, trials)
        renamed = folder.write(_files(results, (study_file.name, digest)))

    print_power(results)
    for text in [*cautions(results), *([renaming_notice(renamed)] if renamed else [])]:
        warn(text)
    say()
    note(wrapped(f"Wrote {_PAGE}, {_TABLE} and {_EXAMPLE} in {out}."))
    note(wrapped(f"Open {out / _PAGE}, and check first what the scenario implies."))


def _finish_trials(
    setup: PowerSetup, wanted: Sequence[tuple[int, int]], file: Path, options: PowerOptions
) -> list[SimulatedTrial]:
    """The wanted trials: those saved in the file, and the rest, which are run and saved now."""
    saved = saved_trials(file)
    finished = [saved[trial] for trial in wanted if trial in saved]
    todo = [trial for trial in wanted if trial not in saved]
    if finished:
        note(f"Resuming: {len(finished):,} of {len(wanted):,} trials are saved in {file.parent}.")
    if not todo:
        return finished
    checks = [setup.simulator.settings]
    with workers_for(options.jobs, options.scheduler, checks) as workers, progress() as report:
        report("Simulated trials", 0, len(todo))
        for done, trial in enumerate(run_trials(setup, todo, workers), 1):
            save_trial(file, trial)
            finished.append(trial)
            report("Simulated trials", done, len(todo))
    return finished


def _files(results: PowerResults, study_file: tuple[str, str]) -> dict[str, bytes]:
    """The content of each file, by its name. `study_file` is that file's name and SHA-256."""
    name, digest = study_file
    page = render_power(results, [("Study file", name), ("Its SHA-256", digest)])
    return {
        _PAGE: page.encode(),
        _TABLE: csv_file(Power(results).to_frame()),
        _EXAMPLE: _example(results),
    }


def _example(results: PowerResults) -> bytes:
    """The first of the largest trials, with every digit, and written as the study reads files."""
    frame = results.setup.simulator.draw(max(results.sizes), 0)
    decimal = results.study.file.decimal or "."
    delimiter = results.study.file.delimiter or (";" if decimal == "," else ",")
    # Between spaces, an empty cell could not be seen.
    gap = "NA" if delimiter == " " else ""
    text = frame.to_csv(
        index=False, sep=delimiter, decimal=decimal, na_rep=gap, lineterminator="\n"
    )
    return text.encode()
