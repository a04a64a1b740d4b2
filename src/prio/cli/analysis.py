"""`prio analyze` and `prio demo`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from prio.analysis.analyze import analyze
from prio.analysis.result import Analysis, record_of
from prio.cli.loading import load_trial
from prio.cli.summary import print_summary
from prio.cli.terminal import note, progress, say, warn
from prio.core.errors import PrioError
from prio.data.trial import Trial
from prio.io.files import located
from prio.io.regime_file import regime_bytes
from prio.io.trials import checksum
from prio.io.writing import csv_text, prepare_folder, write_files
from prio.report.page import render
from prio.simulation.demo import DEMO_STUDY, demo_frame

_REGIME = "regime.prio"
_SYNTHETIC = "This trial is synthetic. Its patients and findings are not real."


def run_demo(out: Path) -> None:
    prepare_folder(out)
    inputs = {
        "study.toml": DEMO_STUDY.encode(),
        "trial.csv": demo_frame().to_csv(index=False, lineterminator="\n").encode(),
    }
    with located(str(out)):
        for name, content in inputs.items():
            if (out / name).exists() and (out / name).read_bytes() != content:
                raise PrioError(f"Its {name} is not the demo's, and is kept. Choose another --out.")
    write_files(out, inputs)
    say(_SYNTHETIC + "\n")
    run_analysis(*load_trial(out / "study.toml", None), out, {}, _SYNTHETIC)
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
        "recommendations.csv": csv_text(analysis.recommendations).encode(),
        **_regime_file(analysis),
    }
    write_files(out, files)
    if _REGIME not in files:
        _set_aside(out / _REGIME)
    print_summary(record_of(analysis))
    for text in analysis.warnings:
        warn(text)
    note(f"Wrote {', '.join(files)} in {out}. Open {out / 'report.html'} in a browser.")


def _regime_file(analysis: Analysis) -> dict[str, bytes]:
    try:
        return {_REGIME: regime_bytes(analysis.regime)}
    except PrioError as error:
        warn(f"{_REGIME} is not written. {error}")
        return {}


def _set_aside(earlier: Path) -> None:
    """An earlier run's regime must not pass for the one that these results describe."""
    if earlier.exists():
        names = (earlier.with_name(f"regime.earlier-{n}.prio") for n in range(1, 10**6))
        free = next(name for name in names if not name.exists())
        with located(str(earlier)):
            earlier.rename(free)
        warn(f"The regime of an earlier run is now {free}.")
