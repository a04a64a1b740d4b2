"""The seconds that `prio analyze --repeats 10` takes, with all its output.

CPU time counts the workers' too.
"""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import psutil

from benchmarks.common import options, show
from prio.simulation.demo import DEMO_STUDY, demo_frame

WORKERS = {1: "one worker", 2: "two workers"}


def timed(*arguments, env=None) -> tuple[float, float]:
    """The elapsed and the CPU seconds of one prio command."""
    command = [sys.executable, "-m", "prio", *map(str, arguments)]
    start = time.perf_counter()
    process = psutil.Popen(command, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    cpu_by_process = {}
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            for member in (process, *process.children(recursive=True)):
                times = member.cpu_times()
                cpu_by_process[member.pid] = times.user + times.system
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"This failed: {' '.join(command)}")
    return time.perf_counter() - start, sum(cpu_by_process.values())


def cost_of(study: Path, out: Path) -> dict[str, float]:
    seconds = {}
    for jobs, workers in WORKERS.items():
        elapsed, cpu = timed("analyze", study, "--out", out, "--repeats", 10, "--jobs", jobs)
        seconds |= {f"elapsed, {workers}": elapsed, f"CPU, {workers}": cpu}
    return seconds


def study_file(study: str, folder: Path) -> Path:
    """The file that `--studies` means. The demo's is written into the folder."""
    if study != "demo":
        return Path(study)
    (folder / "demo.toml").write_text(DEMO_STUDY, encoding="utf-8")
    demo_frame().to_csv(folder / "trial.csv", index=False)
    return folder / "demo.toml"


def main() -> None:
    given = options(__doc__, studies=("demo",), runs=1)
    medians = {}
    with TemporaryDirectory() as name:
        folder = Path(name)
        for study in given.studies:
            file = study_file(study, folder)
            runs = [cost_of(file, folder / "out") for _ in range(given.runs)]
            medians[file.stem] = pd.DataFrame(runs).median()
    show(
        f"Seconds, the median of {given.runs} runs", pd.DataFrame(medians).T.rename_axis("study"), 1
    )


if __name__ == "__main__":
    main()
