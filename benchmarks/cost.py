"""`prio analyze --repeats 10`, with all its output, against the first release's `--folds 5`.

Run it in a clone, from which that release is taken. CPU time counts the workers' too.
"""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import psutil

from benchmarks.common import options, show
from prio.simulation.demo import DEMO_LABELS, DEMO_PLAN, DEMO_STUDY, demo_frame

RELEASE = "002699b"
ROOT = Path(__file__).parents[1]


def timed(source: Path, *arguments) -> dict[str, float]:
    paths = os.pathsep.join(str(source / folder) for folder in ("src", "plugins"))
    command = [sys.executable, "-m", "prio", *map(str, arguments)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    start, used = time.perf_counter(), {}
    process = psutil.Popen(command, env=os.environ | {"PYTHONPATH": paths}, **quiet)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            for each in (process, *process.children(recursive=True)):
                used[each.pid] = sum(each.cpu_times()[:2])
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"This failed: {' '.join(command)}")
    return {"clock": time.perf_counter() - start, "CPU": sum(used.values())}


def compared(study: Path, release: Path, out: Path) -> dict[str, float]:
    command = ("analyze", study, "--out", out)
    then = timed(release, *command, "--folds", 5)
    one, two = (timed(ROOT, *command, "--repeats", 10, "--jobs", jobs) for jobs in (1, 2))
    return {
        "release, seconds": then["CPU"],
        "CPU against the release": one["CPU"] / then["CPU"],
        "the same, with two workers": two["CPU"] / then["CPU"],
        "two workers, times as fast": one["clock"] / two["clock"],
        "two workers, seconds": two["clock"],
    }


def main() -> None:
    given = options(__doc__, studies=("demo",), runs=1)
    with TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", RELEASE, "src", "plugins"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
        (folder / "demo").write_text(DEMO_STUDY.replace(DEMO_PLAN, "").replace(DEMO_LABELS, ""))
        demo_frame().to_csv(folder / "trial.csv", index=False)
        rows = {
            (Path(study).stem, run): compared(
                folder / study if study == "demo" else Path(study), folder, folder / "out"
            )
            for study in given.studies
            for run in range(1, given.runs + 1)
        }
    show("Cost", pd.DataFrame(rows).T.rename_axis(["study", "run"]), 2)


if __name__ == "__main__":
    main()
