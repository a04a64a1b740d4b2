import pickle
import re
from html import unescape
from pathlib import Path

import pandas as pd
import pytest
from attrs import evolve

import prio
from prio.analysis.analyze import result_of
from prio.report.page import render
from tests.report import examples


def words(page):
    """What a reader sees."""
    return " ".join(unescape(re.sub("<[^>]*>", " ", page.partition("<body>")[2])).split())


def altered(analysis, **changes):
    return prio.Analysis(evolve(result_of(analysis), **changes))


def test_the_finding_comes_first_and_the_methods_last():
    page = render(examples.plain())
    order = "finding design values contrasts questions tradeoff sensitivity trees deciding weights"
    last = ["wins", "missing", "warnings", "methods"]
    assert re.findall('<section id="(.*?)"', page) == [*order.split(), *last]


def test_it_says_when_no_fixed_regime_is_beaten():
    opening = words(render(examples.constant()))[:250]
    assert "in effect a fixed one: give “Fixed: A”" in opening
    assert "shown to beat none of the other fixed ones" in opening


def test_the_same_analysis_gives_the_same_bytes():
    assert render(examples.plain()) == render(pickle.loads(pickle.dumps(examples.plain())))


@pytest.mark.parametrize("example", examples.ALL)
def test_what_cannot_be_computed_is_never_printed_as_a_number(example):
    assert not re.findall(r"\b(nan|inf|None)\b", render(example()))


def test_users_text_stays_text():
    page = render(examples.awkward(), title="<i>T", note="<i>N", source=("<i>\udcff.csv", "00"))
    assert not re.findall("<b>|<i>|<script|[\x07\u202e]", page)
    names = (examples.MARKUP, examples.MATHEMATICS, examples.CHINESE, examples.ARABIC)
    escapes = (r"bell\x07 \u202eback", r"<i>\udcff.csv")
    for name in (*names, *escapes, examples.LONG, examples.SCRIPT, "<i>T", "<i>N"):
        assert name in words(page)


def test_a_threshold_after_an_arabic_name_still_reads_from_left_to_right():
    assert f"{examples.ARABIC}\u200e > " in words(render(examples.awkward()))


def test_the_methods_give_what_it_takes_to_repeat_the_analysis():
    analysis = examples.analyzed(
        examples.one_stage_frame(), examples.one_stage_study(), learner="auto", seed=731
    )
    text, results = words(render(analysis, source=("trial.csv", "ab" * 32))), analysis.to_dict()
    for fact in ("seed = 731", "ab" * 32, "arXiv:2407.05537", f"prio-dtr {prio.__version__}"):
        assert fact in text
    assert results["data_checksum"] in text
    assert results["learners"][0]["learner"] in text


@pytest.mark.parametrize(
    "phrase",
    [
        "into 2 folds",
        "97.5% t intervals",
        "2 imputations were pooled",
        "logistic regression on the evaluation patients (stage 2)",
        "Mean weight",
        "your features",
        "by more than its win margin",
    ],
)
def test_an_option_is_described_only_where_it_was_used(phrase):
    assert phrase in words(render(examples.awkward()))
    assert phrase not in words(render(examples.plain()))


def test_complete_cases_are_declared():
    frame = examples.one_stage_frame()
    frame.loc[:6, "gain"] = None
    analysis = examples.analyzed(frame, examples.one_stage_study(missing="complete_cases"))
    text = words(render(analysis))
    assert "Without 7 incomplete patients" in text
    assert "Rubin" not in text


def test_supplied_imputations_are_declared():
    frame = examples.one_stage_frame()
    copies = [frame.assign(copy=n, gain=frame["gain"].mask(frame.index < 5, n)) for n in (1, 2, 3)]
    study = examples.one_stage_study(imputation_column="copy")
    analysis = examples.analyzed(pd.concat(copies, ignore_index=True), study)
    assert "The data came as 3 completed data sets" in words(render(analysis))


def test_it_says_what_it_leaves_out():
    text = words(render(examples.sprawling()))
    assert "Of the 64 fixed regimes, only 12 are shown" in text
    assert "Only the first 5 of the 6 outcomes" in text


def test_absent_win_statistics_and_agreement_are_explained():
    trees = tuple(evolve(tree, agreement=float("nan")) for tree in examples.plain().trees)
    rivals = tuple(evolve(rival, wins=None) for rival in result_of(examples.plain()).rivals)
    text = words(render(altered(examples.plain(), rivals=rivals, trees=trees)))
    assert "need at least two followers" in text
    assert "agreement is unknown" in text


def test_a_report_replaces_the_file_and_leaves_nothing_else(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    prio.write_report(examples.plain(), path, title="Étude")
    assert path.read_bytes() == render(examples.plain(), title="Étude").encode()
    assert list(tmp_path.iterdir()) == [path]


def test_a_full_disk_leaves_the_old_report(tmp_path, monkeypatch):
    def fill(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    path = tmp_path / "report.html"
    path.write_text("old")
    monkeypatch.setattr(Path, "write_bytes", fill)
    with pytest.raises(prio.PrioError, match="No space"):
        prio.write_report(examples.plain(), path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["absent/report.html", ".", "null\0"])
def test_a_path_that_cannot_be_written_is_a_prio_error(tmp_path, name):
    with pytest.raises(prio.PrioError, match=tmp_path.name):
        prio.write_report(examples.plain(), tmp_path / name)


def test_only_an_analysis_can_be_reported(tmp_path):
    with pytest.raises(prio.PrioError, match="Analysis"):
        prio.write_report(examples.plain().regime, tmp_path / "report.html")
