"""`prio analyze` and `prio demo`."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from attrs import evolve, frozen

from prio.analysis.advice_wording import listed
from prio.analysis.analyze import Analysis, analyze_on, result_of
from prio.analysis.rule_wording import formulas_of_rules
from prio.cli.drawing import import_matplotlib_without_settings
from prio.cli.findings import print_brief, print_everything
from prio.cli.inputs import input_files
from prio.cli.loading import load_trial
from prio.cli.terminal import cause_of, held_warnings, note, progress, renaming_notice, say, wrapped
from prio.cli.workers import workers_for
from prio.core.errors import PrioError
from prio.data.trial import Trial
from prio.io.csv_output import csv_file
from prio.io.exports import FOLDER, export_changes
from prio.io.files import located, prepare_folder, reserved, set_aside
from prio.io.regime_file import regime_bytes
from prio.io.replacing import Changes, replace_together
from prio.io.results_folder import ResultsFolder
from prio.io.rule_files import is_rule_file, rule_file_names, rule_files_in
from prio.io.trial_file import checksum
from prio.report.page import render
from prio.simulation.demo import DEMO_LABELS, DEMO_PLAN, DEMO_STUDY, demo_frame
from prio.simulation.survival_demo import SURVIVAL_LABELS, SURVIVAL_STUDY, survival_frame

_RESULTS = "results.json"
_REPORT = "report.html"
_RECOMMENDATIONS = "recommendations.csv"
_ADVISED = "advised.prio"
_REGIME = "regime.prio"
_SYNTHETIC = "This trial is synthetic. Its patients and findings are not real."
_NOT_THE_ADVICE = f"{_ADVISED} holds the regime to give, and {_REGIME} the learned one."


@frozen
class Output:
    """Where the results go, whether to add a manuscript's files, and whether to print them all."""

    folder: Path
    export: bool
    verbose: bool


def run_demo(out: Output, *, survival: bool) -> None:
    """Write a synthetic trial and its study file into a folder, and analyze it there."""
    if survival:
        study, labels, frame = SURVIVAL_STUDY, SURVIVAL_LABELS, survival_frame()
    else:
        study, labels, frame = DEMO_STUDY, DEMO_LABELS, demo_frame()
    data = frame.to_csv(index=False, lineterminator="\n")

    # The demo's study is still its own as earlier releases wrote it: with no labels, or no plan.
    unlabelled = study.removesuffix(labels)
    unplanned = unlabelled.replace(DEMO_PLAN, "")
    write_demo_files(
        out.folder, {"study.toml": [study, unlabelled, unplanned], "trial.csv": [data]}
    )

    say(_SYNTHETIC)
    file = out.folder / "study.toml"
    run_analysis(file, None, out, {}, synthetic=True)
    note(wrapped(f"For a trial of your own, copy {file}, or run `prio init` on your data."))


def write_demo_files(folder: Path, files: Mapping[str, Sequence[str]]) -> None:
    """Write a demo's inputs, but never over a file that is not the demo's own.

    Args:
        files: For each name, its text, and then any that earlier releases gave it.
    """
    prepare_folder(folder)
    with reserved(folder, note):
        for name, own_texts in files.items():
            _require_demos_own(folder, name, own_texts)
        replace_together(folder, {name: texts[0].encode() for name, texts in files.items()})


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
    """Analyze a study's trial, write the results into a folder, and print the findings."""
    with held_warnings() as held:
        trial, source = load_trial(study, data)
        folder = ResultsFolder(out.folder, _RESULTS, input_files(study, trial.study, data), note)
        folder.prepare(lambda: _names_at_stake(out.folder))
        if out.export:
            prepare_folder(out.folder / FOLDER)
        fingerprint = (source.name, checksum(source))
        with workers_for(jobs, scheduler) as workers, progress(sparing=not out.verbose) as report:
            analysis = analyze_on(workers, trial, progress=report, **options)

        remark = _SYNTHETIC if synthetic else None
        page = render(analysis, source=fingerprint, note=remark)
        results = json.dumps(analysis.to_dict(), indent=1, allow_nan=False) + "\n"
        files = {
            _RESULTS: results.encode(),
            _REPORT: page.encode(),
            _RECOMMENDATIONS: csv_file(_recommendations(analysis, trial)),
        }
        regime_files, with_covariates = _regime_files(analysis, held)
        files |= regime_files
        export_failure = None
        if out.export:
            export_failure = _write_with_exports(files, analysis, remark, folder, held)
        if export_failure or not out.export:
            _write_without_exports(files, folder, held)

    show = print_everything if out.verbose else print_brief
    show(result_of(analysis), held)
    if _REGIME in files and not _advises_learned(analysis):
        note(wrapped(_NOT_THE_ADVICE))
    if with_covariates and not synthetic:
        note(wrapped(_covariates_note(with_covariates)))
    _say_what_was_written(list(files), evolve(out, export=out.export and not export_failure))
    if export_failure:
        raise PrioError(f"The results are written, but the export is not. {export_failure}")


def _names_at_stake(folder: Path) -> list[str]:
    """The files in a folder that any analysis replaces, renames or removes."""
    own = [_RESULTS, _REPORT, _RECOMMENDATIONS, _ADVISED, _REGIME]
    return [*own, *rule_files_in(folder), *export_changes(folder, {})]


def _advises_learned(analysis: Analysis) -> bool:
    """Whether the regime that an analysis advises is the one that it learned."""
    return analysis.conclusion.give == analysis.regime.name


def _regime_files(analysis: Analysis, held: list[str]) -> tuple[dict[str, bytes], list[str]]:
    """The files of the advised and the learned regime, and of each written rule.

    One that cannot be made is left out.

    Args:
        held: The warnings to show at the end, which gain the reason for any such file.

    Returns:
        Each file's content by its name, and the names of those that hold patients' covariates.
    """
    if _advises_learned(analysis):
        to_save = [(analysis.regime, [_ADVISED, _REGIME])]
    else:
        to_save = [(analysis.advised, [_ADVISED]), (analysis.regime, [_REGIME])]
    for rule, file_name in rule_file_names(formulas_of_rules(result_of(analysis))).items():
        to_save.append((analysis.regimes[rule], [file_name]))

    files: dict[str, bytes] = {}
    with_covariates: list[str] = []
    for regime, names in to_save:
        try:
            content, holds_covariates = regime_bytes(regime)
        except PrioError as error:
            verb = "is" if len(names) == 1 else "are"
            held.append(f"{' and '.join(names)} {verb} not written. {error}")
            continue
        files |= dict.fromkeys(names, content)
        if holds_covariates:
            with_covariates += names
    return files, with_covariates


def _covariates_note(names: Sequence[str]) -> str:
    """A caution that patients' covariates can be read from the files with these names."""
    verb, pronoun = ("holds", "it") if len(names) == 1 else ("hold", "them")
    return (
        f"{listed(_abridged(names))} {verb} some patients' covariates, so share {pronoun} only as "
        "you would the trial's data. With --learner linear or forest, no regime file holds any."
    )


def _abridged(names: Sequence[str]) -> list[str]:
    """Some files' names for a message, with one entry for the rules' if there are several."""
    others = [name for name in names if not is_rule_file(name)]
    rule_count = len(names) - len(others)
    return [*others, f"{rule_count} rule-*.prio files"] if rule_count > 1 else list(names)


def _require_demos_own(folder: Path, name: str, own_texts: Sequence[str]) -> None:
    """Refuse to write over a file of this name, unless a demo wrote it and nobody has edited it."""
    file = folder / name
    with located(str(folder)):
        if file.exists() and file.read_bytes() not in [text.encode() for text in own_texts]:
            raise PrioError(f"Its {name} is not the demo's, and is kept. Choose another --out.")


def _write_with_exports(
    files: Mapping[str, bytes],
    analysis: Analysis,
    remark: str | None,
    folder: ResultsFolder,
    held: list[str],
) -> str | None:
    """Write the results with the files for a manuscript, or write nothing and return the cause."""
    try:
        import_matplotlib_without_settings()
        # Only this needs Matplotlib, which is slow to import.
        from prio.report.export import exported

        _write(files, exported(result_of(analysis), remark), folder, held)
    # No failure to draw or to write an export is worth the analysis.
    except Exception as error:
        return cause_of(error)
    return None


def _write_without_exports(
    files: Mapping[str, bytes], folder: ResultsFolder, held: list[str]
) -> None:
    """Write the results and remove any earlier export. If that must stay, warn that it is stale."""
    try:
        _write(files, {}, folder, held)
    except PrioError:
        if not (folder.path / FOLDER).exists():
            raise
        # If the export was not the cause, this fails too, and its error is the one to show.
        _write(files, None, folder, held)
        held.append(
            f"{folder.path / FOLDER} is stale: it holds an earlier run's files, which could not be "
            "removed. Do not use them with these results. Close any that is open, and check the "
            "folder's permissions."
        )


def _write(
    files: Mapping[str, bytes],
    exports: Mapping[str, bytes] | None,
    folder: ResultsFolder,
    held: list[str],
) -> None:
    """Write the results and exports, so that nothing of an earlier run passes for this one's.

    Args:
        exports: What replaces the earlier exports, or None to leave those as they are.
        held: The warnings to show at the end, which gain one if any file is kept by renaming it.
    """

    def other_changes() -> Changes:
        """The exports, and the renaming of each regime file that this run does not replace."""
        if exports:
            prepare_folder(folder.path / FOLDER)
        changes = {} if exports is None else dict(export_changes(folder.path, exports))
        for name in (_ADVISED, _REGIME, *rule_files_in(folder.path)):
            if name not in files:
                changes |= set_aside(folder.path, name)
        return changes

    had_exports = any((folder.path / FOLDER).glob("*"))
    renamed = folder.write(files, other_changes)
    if renamed:
        held.append(renaming_notice(renamed))
    if had_exports and exports == {}:
        # The folder stays if the user has put anything in it.
        with reserved(folder.path), suppress(OSError):
            (folder.path / FOLDER).rmdir()


def _recommendations(analysis: Analysis, trial: Trial) -> pd.DataFrame:
    """The table for recommendations.csv. Without ids, `row` names a patient as messages do."""
    table = analysis.recommendations
    return table if trial.study.id else table.assign(row=table.index)


def _say_what_was_written(names: list[str], out: Output) -> None:
    """End the output by naming the files, and the one to open first."""
    names = _abridged(names)
    if out.export:
        names = [*names, f"{FOLDER}/"]
    note(wrapped(f"Wrote {', '.join(names)} in {out.folder}."))
    more = "" if out.verbose else " For more here, add --verbose."
    note(wrapped(f"Open {out.folder / _REPORT} to see what to give.{more}"))
