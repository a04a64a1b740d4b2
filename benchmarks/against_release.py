"""CPU time as a share of an earlier release's, which is checked out in the folder `--release`.

One row is a simulated trial of `prio power`, against that release's `analyze` of the same trials
with the same plan. The others are `prio analyze --repeats 10`, on one worker.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import pandas as pd

import prio
from benchmarks.common import options, show
from benchmarks.cost import study_file, timed
from prio.simulation.planning.questions import fixed_regimes
from prio.simulation.planning.running import simulator_for
from prio.simulation.power_demo import POWER_STUDY

PATIENTS, TRIALS = 300, 20
# The first trial pays for imports, and is left out on both sides.
ANALYZE_EACH = f"""
import time, pandas, prio
study = prio.read_study("design.toml")
for number in range({TRIALS + 1}):
    if number == 1:
        start = time.process_time()
    prio.analyze(prio.Trial.from_frame(pandas.read_csv(f"{{number}}.csv"), study), repeats=2)
print(time.process_time() - start)
"""


def environment_of(release: str) -> dict[str, str]:
    folders = [str(Path(release).resolve() / part) for part in ("src", "plugins")]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(folders)}


def simulated_trials(folder: Path, release: str) -> tuple[float, float]:
    """The CPU seconds for one trial of the power demo's scenario, now and in the release."""
    (folder / "plan.toml").write_text(POWER_STUDY, encoding="utf-8")
    design = POWER_STUDY.partition("[scenario]")[0]
    (folder / "design.toml").write_text(design, encoding="utf-8")
    study = prio.read_study(folder / "plan.toml")
    simulator = simulator_for(study, None)
    for number in range(TRIALS + 1):
        simulator.draw(PATIENTS, number).to_csv(folder / f"{number}.csv", index=False)

    any_regime = next(iter(fixed_regimes(study).values()))
    simulator.run(PATIENTS, 0, any_regime)
    start = time.process_time()
    for number in range(1, TRIALS + 1):
        simulator.run(PATIENTS, number, any_regime)
    now = time.process_time() - start
    command = [sys.executable, "-c", ANALYZE_EACH]
    then = subprocess.check_output(command, cwd=folder, env=environment_of(release))
    return now / TRIALS, float(then) / TRIALS


def analysis(study: Path, folder: Path, release: str) -> tuple[float, float]:
    """The CPU seconds for one whole command, now and in the release."""
    arguments = ("analyze", study, "--repeats", 10, "--jobs", 1, "--out")
    _, now = timed(*arguments, folder / "now")
    _, then = timed(*arguments, folder / "then", env=environment_of(release))
    return now, then


def summary(runs: list[tuple[float, float]]) -> dict[str, float]:
    ratios = [now / then for now, then in runs]
    return {
        "now, s": median(now for now, _ in runs),
        "release, s": median(then for _, then in runs),
        "ratio": median(ratios),
        "lowest": min(ratios),
        "highest": max(ratios),
    }


def main() -> None:
    given = options(__doc__, release="", studies=("demo",), runs=3)
    if not (Path(given.release) / "src" / "prio").is_dir() or not given.release:
        raise SystemExit("Give --release, the folder of an earlier release's checkout.")
    runs = range(given.runs)
    with TemporaryDirectory() as name:
        folder = Path(name)
        rows = {"simulated trial": [simulated_trials(folder, given.release) for _ in runs]}
        for study in given.studies:
            file = study_file(study, folder)
            rows[file.stem] = [analysis(file, folder, given.release) for _ in runs]
    table = pd.DataFrame({work: summary(timings) for work, timings in rows.items()}).T
    show(f"CPU time, the median of {given.runs} runs", table.rename_axis("work"), 2)


if __name__ == "__main__":
    main()
