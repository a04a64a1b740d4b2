"""Passing a ValueTable to prio, and to the reference."""

from prio import core
from tests.core import reference

FIELDS = ("choice", "depth", "deciding", "near_optimal", "admissible")


def selected(table, select=core.select):
    return select(table.values, table.margins, dissimilarities=table.dissimilarities)


def regrets_of(table):
    return core.regrets(table.values, dissimilarities=table.dissimilarities)


def plain_metrics(dissimilarities):
    return [reference.METRICS[each.name] for each in dissimilarities]


def assert_follows_the_definition(table, select=core.select):
    found, metrics = selected(table, select), plain_metrics(table.dissimilarities)
    for patient, values in enumerate(table.values.tolist()):
        expected = reference.select(values, table.margins.tolist(), metrics)
        for name in FIELDS:
            assert getattr(found, name)[patient].tolist() == getattr(expected, name), name
