"""`prio analyze` and `prio demo`."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
from attrs import frozen

from prio.analysis.analyze import Analysis, analyze_on, result_of
from prio.analysis.workers import Workers
from prio.cli.findings import print_brief, print_everything
from prio.cli.loading import load_trial
from prio.cli.terminal import held_warnings, note, progress, say, warn, wrapped
from prio.core.errors import PrioError
from prio.core.runtime import worker_count
from prio.data.trial import Trial
from prio.io.cluster import dask_cluster
from prio.io.csv_output import csv_file
from prio.io.exports import FOLDER, export_changes
from prio.io.files import located, prepare_folder, set_aside, write_files
from prio.io.regime_file import regime_bytes
from prio.io.trial_file import checksum
from prio.report.page import render
from prio.simulation.demo import DEMO_LABELS, DEMO_PLAN, DEMO_STUDY, demo_frame
from prio.simulation.survival_demo import SURVIVAL_LABELS, SURVIVAL_STUDY, survival_frame

_REGIME = "regime.prio"
_SYNTHETIC = "This trial is synthetic. Its patients and findings are not real."
_EXPLORATORY = (
    f"{_REGIME} holds the learned regime, not that fixed one, so its advice is exploratory."
)
_COVARIATES = (
    f"{_REGIME} holds some patients' covariates, so share it only as you would the trial's data. "
    "With --learner linear or forest it holds none."
)


@frozen
class Output:
    folder: Path
    export: bool
    verbose: bool


def run_demo(out: Output, *, survival: bool) -> None:
    prepare_folder(out.folder)
    study, frame = (SURVIVAL_STUDY, survival_frame()) if survival else (DEMO_STUDY, demo_frame())
    # The demo's study is still its own as earlier releases wrote it: with no labels, or no plan.
    bare = study.removesuffix(SURVIVAL_LABELS if survival else DEMO_LABELS)
    own = {
        "study.toml": [each.encode() for each in (study, bare, bare.replace(DEMO_PLAN, ""))],
        "trial.csv": [frame.to_csv(index=False, lineterminator="\n").encode()],
    }
    with located(str(out.folder)):
        for name, forms in own.items():
            if (out.folder / name).exists() and (out.folder / name).read_bytes() not in forms:
                raise PrioError(f"Its {name} is not the demo's, and is kept. Choose another --out.")
    write_files(out.folder, {name: forms[0] for name, forms in own.items()})
    say(_SYNTHETIC)
    file = out.folder / "study.toml"
    run_analysis(file, None, out, {}, synthetic=True)
    note(wrapped(f"For a trial of your own, copy {file}, or run `prio init` on your data."))


# Any: the options are `analyze`'s own keywords, and it checks each of them.
def run_analysis(
    study: Path,
    data: Path | None,
    out: Output,
    options: Mapping[str, Any],
    jobs: int = -1,
    scheduler: str | None = None,
    synthetic: bool = False,
) -> None:
    with held_warnings() as held:
        trial, source = load_trial(study, data)
        prepare_folder(out.folder / FOLDER if out.export else out.folder)
        fingerprint = (source.name, checksum(source))
        with _workers(jobs, scheduler) as workers, progress(sparing=not out.verbose) as report:
            analysis = analyze_on(workers, trial, progress=report, **options)
        remark = _SYNTHETIC if synthetic else None
        page = render(analysis, source=fingerprint, note=remark)
        files = {
            "results.json": json.dumps(analysis.to_dict(), indent=1, allow_nan=False).encode()
            + b"\n",
            "report.html": page.encode(),
            "recommendations.csv": csv_file(_with_rows(analysis, trial)),
        }
        try:
            files[_REGIME], holds_covariates = regime_bytes(analysis.regime)
        except PrioError as error:
            held.append(f"{_REGIME} is not written. {error}")
            holds_covariates = False
        if moved := _write(files, _exports(analysis, remark) if out.export else {}, out.folder):
            held.append(f"Files that are not this run's were renamed: {', '.join(moved)}.")
    # The warnings that the page lacks come first, in case there is no room for all.
    show = print_everything if out.verbose else print_brief
    show(result_of(analysis), [*held, *analysis.warnings])
    if _REGIME in files and analysis.conclusion.kind == "tailoring_not_shown":
        note(wrapped(_EXPLORATORY))
    if holds_covariates and not synthetic:
        note(wrapped(_COVARIATES))
    written = ", ".join([*files, *[f"{FOLDER}/"] * out.export])
    note(wrapped(f"Wrote {written} in {out.folder}."))
    more = " For more here, add --verbose." * (not out.verbose)
    note(wrapped(f"Open {out.folder / 'report.html'} to see what to give.{more}"))


@contextmanager
def _workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None:
        yield Workers(worker_count(jobs))
        return
    # Warnings are held until the end, and that of a cluster with no workers cannot wait.
    with dask_cluster(scheduler, warn) as cluster:
        yield Workers(cluster=cluster.in_order)


def _exports(analysis: Analysis, remark: str | None) -> dict[str, bytes]:
    # Only this needs Matplotlib, which is slow to import.
    from prio.report.export import exported

    return exported(result_of(analysis), remark)


def _write(files: Mapping[str, bytes], exports: Mapping[str, bytes], folder: Path) -> list[str]:
    """Nothing of an earlier run may pass for this one's. Returns the new names of what is kept."""
    changes = export_changes(folder, exports)
    emptied = bool(changes) and not exports
    changes |= {} if _REGIME in files else set_aside(folder, _REGIME)
    write_files(folder, {**files, **changes})
    if emptied:
        # It stays if the user has put anything in it.
        with suppress(OSError):
            (folder / FOLDER).rmdir()
    return [name for name in changes if ".earlier-" in name]


def _with_rows(analysis: Analysis, trial: Trial) -> pd.DataFrame:
    """Without ids, `row` names a patient as `prio recommend` and every message do."""
    table = analysis.recommendations
    return table if trial.study.id else table.assign(row=table.index)
