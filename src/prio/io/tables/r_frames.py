"""The data frames in an `.rds` or `.rda` file. This runs in the reader's own process."""

import bz2
import codecs
import gzip
import lzma
from collections.abc import Callable
from io import BufferedIOBase
from pathlib import Path

import numpy as np

from prio.io.tables.binary_reader import R_START, Reply, Request
from prio.io.tables.r_objects import Item, Node, parse

_UNPACKERS: dict[bytes, Callable[[Path], BufferedIOBase]] = {
    b"\x1f\x8b": gzip.GzipFile,
    b"BZ": bz2.BZ2File,
    b"\xfd7": lzma.LZMAFile,
}
_SECONDS_IN = {"Date": 86_400, "POSIXct": 1, "hms": 1, "ITime": 1}
_LAST_SECOND = 2**52
# Under any other class a number may not be the value: lubridate's periods hold only their seconds.
_PLAIN_CLASSES = {
    *("numeric", "double", "integer", "logical", "integer64", "difftime", "units", "AsIs"),
    *("matrix", "array", "table", "ts", "impute", "avector", "vctrs_vctr", "pillar_num"),
    *("pillar_vctr", "labelled", "labelled_spss", "haven_labelled", "haven_labelled_spss"),
}


def read_r(request: Request) -> Reply:
    """An `.rds` file's columns, or an `.rda` file's `frames`."""
    path, most = Path(request["path"]), request["limits"]["bytes when unpacked"]
    with path.open("rb") as packed:
        mark = packed.read(2)
    with _UNPACKERS[mark](path) if mark in _UNPACKERS else path.open("rb") as file:
        start = R_START.match(file.read(64))
        if start is None:
            return {"refusal": "The file is compressed. Unpack it, or export the data as CSV."}
        # Seeking unpacks, and keeps nothing.
        file.seek(most)
        if file.read(1):
            return {"refusal": f"Too many bytes when unpacked: more than prio's limit of {most:,}."}
        file.seek(0)
        content = file.read()
    encoding = request["encoding"] and codecs.lookup(request["encoding"]).name
    try:
        top = parse(content, start.start("layout"), encoding)
        objects = dict(top.members()) if start["workspace"] else {"": top}
        return _frames_among(objects, request["limits"], as_text=start["layout"].startswith(b"A"))
    except (AssertionError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError("it is cut short, or is not laid out as usual") from error


def _frames_among(objects: dict[str, Node], limits: dict[str, int], *, as_text: bool) -> Reply:
    frames = {n: each for n, each in objects.items() if "data.frame" in each.attribute("class")}
    if not frames:
        return {
            "refusal": "The file is one of R's, but holds no data frame. Save the trial's, as in "
            'saveRDS(as.data.frame(trial), "trial.rds").'
        }
    shapes = [(_height(frame), len(frame.members())) for frame in frames.values()]
    sizes = {"columns": max(w for _, w in shapes), "cells": sum(h * w for h, w in shapes)}
    for what, count in sizes.items():
        if count > limits[what]:
            return {"too_many": (what, count)}
    replies = {name: _columns(frame, as_text=as_text) for name, frame in frames.items()}
    return replies.get("") or {"frames": replies}


def _height(frame: Node) -> int:
    """R stores the row names 1 to n as NA and n, with either sign."""
    names = frame.part("row.names")
    size = (names and names.size()) or 0
    first, second = frame.attribute("row.names") if size == 2 else ("", "")
    return abs(second) if first is None and isinstance(second, int) else size


def _columns(frame: Node, *, as_text: bool) -> Reply:
    height, columns, labels = _height(frame), list[tuple[str, list[object]]](), {}
    described, dates, faults, categories = {}, {}, {}, []
    for name, column in frame.members():
        classes = list(map(str, column.attribute("class")))
        cells: list[Item] = [None] * height
        if fault := _fault(column, classes, height, as_text=as_text):
            faults[name] = fault
        elif "factor" in classes:
            levels: dict[Item, Item] = {
                None: None,
                **dict(enumerate(column.attribute("levels"), 1)),
            }
            cells = [levels[code] for code in column.items()]
            categories.append(name)
        elif dated := next(filter(_SECONDS_IN.__contains__, classes), None):
            cells, dates[name] = [_iso(item, dated) for item in column.items()], dated
        else:
            cells, labels[name] = _without_declared_gaps(column), _value_labels(column)
        columns.append((name, list(cells)))
        match column.attribute("label"):
            case [str(label)]:
                described[name] = label
    return {
        "columns": columns,
        "labels": labels,
        "variable_labels": described,
        "dates": dates,
        "faults": faults,
        "categories": categories,
    }


def _fault(column: Node, classes: list[str], height: int, *, as_text: bool) -> str | None:
    size, called = column.size(), f" (R's class {classes[0]!r})" if classes else ""
    if size is None:
        return f"is a list, or otherwise neither numbers nor text{called}. Make it a plain vector."
    if size != height:
        return f"does not hold one value for each row{called}. Give each of its parts a column."
    if "integer64" in classes and as_text:
        return "is an integer64, whose digits an ASCII save may lose. Save it without `ascii`."
    known = {*classes} <= _PLAIN_CLASSES or {*classes} & {"factor", *_SECONDS_IN}
    if not known and any(isinstance(item, int | float) for item in column.items()):
        return f"is of a kind that prio does not know{called}. Make it plain numbers or text."
    return None


def _iso(item: Item, kind: str) -> Item:
    if not isinstance(item, int | float):
        return item
    # R has infinite dates.
    seconds = max(-_LAST_SECOND, min(item * _SECONDS_IN[kind], _LAST_SECOND))
    moment = np.datetime64(round(seconds * 1000), "ms")
    return str(np.datetime_as_string(moment, "D" if kind == "Date" else "ms")).removesuffix(".000")


def _without_declared_gaps(column: Node) -> list[Item]:
    """haven keeps SPSS's user-defined missing values in the cells, and lists them beside."""
    gaps = set(column.attribute("na_values"))
    items = [None if item in gaps else item for item in column.items()]
    if ends := [end for end in column.attribute("na_range") if isinstance(end, int | float)]:
        low, high = min(ends), max(ends)
        return [None if isinstance(n, int | float) and low <= n <= high else n for n in items]
    return items


def _value_labels(column: Node) -> list[tuple[object, str]]:
    codes = column.part("labels")
    pairs = zip(codes.items(), codes.attribute("names"), strict=False) if codes else ()
    return [(code, str(text)) for code, text in pairs if code is not None and text]
