"""The public surface of the installed prio, as plain data.

At a release, with that release installed, record it and the keys of its JSON files:

    python -m tests.packaging.surface > tests/packaging/released/COMMIT.json
    python -m tests.packaging.result_keys > tests/packaging/released/results/COMMIT.json

The tests find every record in those two folders. A record is never written again.
"""

import inspect
import json
from importlib import import_module

import numpy as np
from typer.main import get_command

import prio
from prio.cli.main import app
from prio.data.study.plan import DEFAULT
from prio.simulation import S1

MODULES = ("prio", "prio.core", "prio.learners", "prio.simulation", "prio.testing")
# Users are given these, and never build them.
RESULTS = (
    "Analysis CompositeWeights Conclusion Contrast Diagnostic Evaluation Moderators Power "
    "Recommendation Regime Region Selection Statistic Tree Trial WinStatistics"
)


def parameters(function):
    """For each parameter in order, its kind, and its default if that is a plain value."""
    found = {}
    for name, each in inspect.signature(function).parameters.items():
        plain = isinstance(each.default, str | int | float | None)
        default = "required" if each.default is each.empty else "optional"
        found[name] = [each.kind.name, json.dumps(each.default) if plain else default]
    return found


def described(thing, *, built_by_users=True):
    if inspect.isfunction(thing):
        return {"parameters": parameters(thing)}
    kind = thing if inspect.isclass(thing) else type(thing)
    if not kind.__module__.startswith("prio"):
        return {}
    special = {"__call__", "__getitem__", "__iter__", "__len__", "_repr_html_"}
    found = {"members": {}}
    for name in dir(kind):
        if not name.startswith("_") or name in special:
            member = getattr(kind, name)
            own = inspect.isroutine(member) and getattr(member, "__module__", "")
            callable_ = own and own.startswith("prio")
            found["members"][name] = {"parameters": parameters(member)} if callable_ else {}
    plain = not getattr(kind, "_is_protocol", False) and not issubclass(kind, Exception)
    if thing is kind and plain and built_by_users:
        found["parameters"] = parameters(kind)
    outside = (base for base in kind.__mro__ if issubclass(base, Exception))
    return found | {"bases": {base.__name__: {} for base in outside}}


def surface():
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            found[f"{module.__name__}.{name}"] = described(
                getattr(module, name), built_by_users=name not in RESULTS.split()
            )
    trial = prio.Trial.from_frame(S1.draw(120, np.random.default_rng(0)), S1.study)
    analysis = prio.analyze(trial, learner="ols", candidates=3)
    found["Analysis.trees[0]"] = described(analysis.trees[0])
    found["Evaluation.region"] = described(analysis.evaluations["Prioritized"].region)
    found["WinStatistics.win"] = described(analysis.wins["Decision trees"].win)
    for name, command in get_command(app).commands.items():
        found[f"prio {name}"] = {
            "parameters": {
                each.opts[0]: [
                    "KEYWORD_ONLY" if each.opts[0].startswith("--") else "POSITIONAL_ONLY",
                    "required" if each.required else json.dumps(each.default, default=str),
                ]
                for each in command.params
            }
        }
    return found


def breaks(old, new, place=""):
    """What a program that was written against `old` could miss in `new`."""
    for name, then in old.items():
        if name not in new:
            yield f"{place}{name} is gone"
        elif name == "parameters":
            yield from _changed_parameters(then, new[name], place)
        else:
            yield from breaks(then, new[name], f"{place}{name} ")


def _changed_parameters(old, new, place):
    for position, (name, (kind, default)) in enumerate(old.items()):
        if name not in new:
            yield f"{place}parameter {name} is gone"
            continue
        moved = kind != "KEYWORD_ONLY" and list(new).index(name) != position
        if moved or new[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{place}parameter {name} is passed another way"
        # An option that is None takes the plan's default.
        planned = json.dumps(getattr(DEFAULT, name.strip("-").replace("-", "_"), None))
        now = planned if new[name][1] == "null" else new[name][1]
        # No result depends on the number of workers.
        if default not in ("required", new[name][1], now) and name != "--jobs":
            yield f"{place}parameter {name} has the default {now}, not {default}"
    for name, (_, default) in new.items():
        if name not in old and default == "required":
            yield f"{place}parameter {name} is new and required"


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
