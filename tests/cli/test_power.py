"""`prio power`: its files, its resuming, and its workers."""

from pathlib import Path

import pandas as pd
import pytest

from tests.simulation.plans import PLAN, use_fewer_patients

FILES = ("power.csv", "power.html", "example.csv")


@pytest.fixture
def power(prio_cli, monkeypatch):
    use_fewer_patients(monkeypatch)
    Path("study.toml").write_text(PLAN)

    def run(*options, out="out", trials=2):
        sizes = () if "--patients" in options else ("--patients", "120,80")
        return prio_cli("power", "study.toml", *sizes, "--trials", trials, "--out", out, *options)

    return run


def written(folder):
    return [Path(folder, name).read_bytes() for name in FILES]


def test_the_example_is_the_first_of_the_largest_trials_and_the_study_analyzes_it(
    power, prio_cli, monkeypatch
):
    monkeypatch.setattr("prio.analysis.support.HALVES", 2)
    more = '[labels]\nrelief = "<b>Relief"\n[losses]\ndrop_out = 0.1\n[file]\ndecimal = ","'
    # An effect this large is sure to be shown, so that there is something to count.
    Path("study.toml").write_text(PLAN.replace("0.3 + x", "1.3 + x") + more)
    done = power(trials=1)
    assert done.code == 0 and "2 repeats" in done.out and "plan has 10" in done.out
    page = Path("out/power.html").read_text("utf-8")
    assert (
        "&lt;b&gt;Relief" in page
        and "<b>" not in page
        and "10% of patients for &lt;b&gt;Relief" in page
    )
    assert "not by 120" in page and "no true difference" in page
    assert len(pd.read_csv("out/example.csv", sep=";")) == 120

    table = pd.read_csv("out/power.csv", dtype=str, keep_default_na=False)
    assert " ".join(table) == "patients question outcome stage group first second power se"
    later = table.query("question == 'later_treatments'").iloc[0]
    assert list(later[["stage", "first", "second"]]) == ["2", "1", "2"]

    options = ("--data", "out/example.csv", "--repeats", 2, "--out", "analysis")
    assert prio_cli("analyze", "study.toml", *options).code == 0
    results = pd.read_json("analysis/results.json", typ="series")
    shown = sum(p < 0.05 for contrast in results["fixed_contrasts"] for p in contrast["p"] if p)
    largest = table.query("patients == '120' and outcome != ''")
    assert shown == (largest["power"] == "1").sum() > 0


def test_an_interrupted_run_resumes_and_an_edited_study_starts_afresh(power):
    whole = power(out="whole")
    power("--patients", "80", trials=1)
    (saved,) = Path("out/power-trials").iterdir()
    with saved.open("a") as file:
        file.write('{"patients": 120, "num')
    resumed = power()
    assert "Resuming: 1 of 4" in resumed.err and "renamed" not in resumed.err
    assert (resumed.out, written("out")) == (whole.out, written("whole"))

    assert "Resuming" not in power("--seed", 1, trials=1).err
    Path("study.toml").write_text(PLAN.replace("0.3 + x", "0.4 + x"))
    assert "Resuming" not in power(trials=1).err
    Path("study.toml").write_text(PLAN)
    assert "Resuming: 4 of 4" in power().err


def test_no_result_depends_on_the_workers(power):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp", "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        power("--scheduler", cluster.scheduler_address, out="dask")
    power("--jobs", 2, out="two")
    power("--jobs", 1, out="one")
    assert written("one") == written("two") == written("dask")


def test_a_users_file_with_a_results_name_is_kept(power):
    Path("out").mkdir()
    Path("out/example.csv").write_text("mine")
    assert "renamed" in power(trials=1).err
    assert Path("out/example.earlier-1.csv").read_text() == "mine"


@pytest.mark.parametrize("sizes", ["1,000", "200;400", "many", ""])
def test_sizes_that_cannot_be_read_are_refused(power, sizes):
    done = power("--patients", sizes)
    assert done.code == 2 and "--patients takes whole numbers" in done.err


def test_a_study_without_a_scenario_is_refused_before_anything_is_written(power):
    Path("study.toml").write_text(PLAN.partition("[scenario]")[0])
    done = power()
    assert done.code == 2 and "[scenario]" in done.err and not Path("out").exists()


def test_the_demo_writes_a_study_to_copy_and_keeps_one_that_was_edited(prio_cli, monkeypatch):
    use_fewer_patients(monkeypatch)
    monkeypatch.setattr("prio.cli.commands.power._DEMO_TRIALS", 1)
    assert prio_cli("demo", "--power").code == 0
    assert all(written("prio-demo-power"))
    study = Path("prio-demo-power/study.toml")
    study.write_text(study.read_text().replace("# drop_out", "drop_out"))
    assert prio_cli("check", study).code == 0
    assert "not the demo's" in prio_cli("demo", "--power").err
    assert prio_cli("demo", "--power", "--survival").code == 2
