"""A real trial, saved as many programs and people would save it, is always the same trial."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from attrs import evolve

from prio.data.splitting import canonical_order
from prio.data.trial import patients_of
from prio.io.study_file import read_study
from prio.io.trial_file import read_trial
from tests.io.examples import saved


def as_text(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def with_accents(frame):
    return as_text(frame.assign(clinic="Zürich – Süd"))


def with_empty_rows_and_columns(frame):
    lines = [f",{line},," for line in as_text(frame).splitlines()]
    return "\n".join(["", lines[0], "," * 27, *lines[1:9], "", *lines[9:], ",,,", ""])


def recased(frame):
    texts = {name: " " + frame[name].str.upper() + "  " for name in text_columns(frame)}
    changed = frame.assign(**{n: frame[n].where(frame.index % 2 == 0, t) for n, t in texts.items()})
    return as_text(changed.rename(columns=lambda name: f" {name.title()} "))


def like_write_table(frame):
    text = frame.set_axis(frame.index.astype(str)).to_csv(sep=" ", quoting=2, na_rep="NA")
    return text.removeprefix('"" ')


def text_columns(frame):
    return [name for name in frame if frame[name].dtype.kind == "O"]


TEXT_FORMS = {
    "byte-order mark": lambda f: as_text(f).encode("utf-8-sig"),
    "UTF-16": lambda f: as_text(f, sep="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda f: as_text(f).encode("utf-16-be"),
    "code page": lambda f: with_accents(f).encode("cp1252"),
    "decimal commas": lambda f: as_text(f, sep=";", decimal=","),
    "tabs and decimal commas": lambda f: as_text(f, sep="\t", decimal=","),
    "bars": lambda f: as_text(f, sep="|"),
    "Windows line ends": lambda f: as_text(f, lineterminator="\r\n"),
    "old Mac line ends": lambda f: as_text(f, lineterminator="\r"),
    "title": lambda f: "Export of 3 May, all sites; final\n\n" + as_text(f),
    "empty rows and columns": with_empty_rows_and_columns,
    "R's write.csv": lambda f: as_text(f, index=True, na_rep="NA", quoting=2),
    "R's write.table": like_write_table,
    "case and spaces": recased,
    "points for missing": lambda f: as_text(f, na_rep="."),
    "yes and no": lambda f: as_text(f.assign(abstinent=f.abstinent.map({0: "No", 1: "Yes"}))),
    "true and false": lambda f: as_text(f.assign(retained=f.retained == 1)),
    "columns reversed": lambda f: as_text(f.iloc[:, ::-1]),
    "rows shuffled": lambda f: as_text(f.sample(frac=1, random_state=0)),
}


def coded(frame):
    """Text as numbers with value labels, as Stata and SPSS users keep it."""
    labels = {n: dict(enumerate(frame[n].dropna().unique(), 1)) for n in text_columns(frame)}
    codes = {n: frame[n].map({text: c for c, text in pairs.items()}) for n, pairs in labels.items()}
    return frame.assign(**codes), labels | {"abstinent": {0: "Using", 1: "Abstinent"}}


def save_stata(frame, path):
    codes, labels = coded(frame)
    singles = codes.astype({"free_share": np.float32})
    singles.to_stata(path, write_index=False, value_labels=labels, version=114)


def save_spss(frame, path):
    codes, labels = coded(frame)
    gaps = {"free_share": [-9], "ftnd": [-9]}
    codes = codes.fillna(dict.fromkeys(gaps, -9))
    pyreadstat.write_sav(codes, path, variable_value_labels=labels, missing_ranges=gaps)


def save_excel(frame, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["An export"]}).to_excel(book, sheet_name="Notes", index=False)
        frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
        book.sheets["Data"]["A1"] = "A title"


BINARY_FORMS = {
    "dta": save_stata,
    "sav": save_spss,
    "xlsx": save_excel,
    "xpt": pyreadstat.write_xport,
    "parquet": lambda f, path: f.astype({"race": "category"}).set_index("id").to_parquet(path),
}


@pytest.fixture
def design(shared_data):
    return read_study(shared_data / "ctn0030-missing.toml")


@pytest.fixture
def clean(design):
    return pd.read_csv(design.data, keep_default_na=False, na_values=[""])


def assert_same_trial(trial, expected):
    first, second = (c.take(canonical_order(c)) for c in map(patients_of, (trial, expected)))
    assert list(first.rows.ids) == list(second.rows.ids)
    np.testing.assert_array_equal(first.groups, second.groups)
    np.testing.assert_array_equal(first.arms, second.arms)
    for one, other in zip(first.columns.values(), second.columns.values(), strict=True):
        np.testing.assert_array_equal(one.values, other.values)
        assert (one.levels is None) == (other.levels is None)
        assert list(one.present()) == list(other.present())


@pytest.mark.filterwarnings("ignore:A file that is not UTF-8")
@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_in_any_form_is_the_same_trial(form, design, clean, tmp_path):
    path = saved(tmp_path, TEXT_FORMS[form](clean))
    assert_same_trial(read_trial(design, path), read_trial(design))


@pytest.mark.parametrize("suffix", BINARY_FORMS)
def test_a_binary_format_is_the_same_trial(suffix, design, clean, tmp_path):
    path = tmp_path / f"trial.{suffix}"
    BINARY_FORMS[suffix](clean, path)
    assert_same_trial(read_trial(design, path), read_trial(design))


def test_declared_missing_codes_give_the_same_trial(design, clean, tmp_path):
    path = saved(tmp_path, as_text(clean, na_rep="-99"))
    assert_same_trial(read_trial(evolve(design, missing_codes=[-99]), path), read_trial(design))


def test_long_format_is_the_same_trial(design, clean, tmp_path):
    first = clean.drop(columns="a2").rename(columns={"a1": "a"}).assign(phase=1)
    second = clean[["id", "a2"]].dropna().rename(columns={"a2": "a"}).assign(phase=2)
    stages = [evolve(stage, treatment=f"a_{n}") for n, stage in enumerate(design.stages, 1)]
    long = evolve(design, stages=stages, stage_column="phase")
    path = saved(tmp_path, as_text(pd.concat([second, first]), sep=";", decimal=","))
    assert_same_trial(read_trial(long, path), read_trial(design))
