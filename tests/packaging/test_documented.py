"""All that is public has types that resolve, and a docstring that explains it."""

import doctest
import inspect
import json
import re
import subprocess
import sys
import typing
from importlib import import_module

import attrs
import pytest

import prio
from prio.data.study.plan import DEFAULT
from tests.packaging.surface import MODULES, RESULTS

PUBLIC = {
    name: getattr(module, name) for module in map(import_module, MODULES) for name in module.__all__
}
CLASSES = {name: thing for name, thing in PUBLIC.items() if inspect.isclass(thing)}
FUNCTIONS = {name: thing for name, thing in PUBLIC.items() if inspect.isfunction(thing)}
MEMBERS = {
    f"{owner}.{name}": getattr(member, "fget", member)
    for owner, kind in CLASSES.items()
    for name, member in inspect.getmembers(kind)
    if not name.startswith("_") or name == "__call__"
    if (getattr(getattr(member, "fget", member), "__module__", "") or "").startswith("prio")
}
CALLABLES = FUNCTIONS | MEMBERS
WITH_EXAMPLES = "analyze compare evaluate fit fit_composite fit_rule select simulate Study"


def own_classes(hint):
    if isinstance(hint, list):
        return {found for each in hint for found in own_classes(each)}
    inner = own_classes(list(typing.get_args(hint)))
    return inner | {hint} if inspect.isclass(hint) and hint.__module__.startswith("prio") else inner


def explains(text, name):
    return re.search(rf"^\s+{name}: \S", text, re.MULTILINE)


@pytest.mark.parametrize("name", CALLABLES | CLASSES)
def test_types_resolve_and_have_public_names(name):
    hints = typing.get_type_hints((CALLABLES | CLASSES)[name])
    if name in CLASSES and name not in (*RESULTS.split(), "Tree"):
        hints |= typing.get_type_hints(CLASSES[name].__init__)
    shown = [hint for key, hint in hints.items() if not key.startswith("_")]
    assert own_classes(shown) <= set(CLASSES.values())


def test_types_resolve_without_hypothesis():
    code = (
        "import sys, typing; sys.modules['hypothesis'] = None; import prio.testing;"
        "print(typing.get_type_hints(prio.testing.trials)['return'])"
    )
    assert "Trial" in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.parametrize("name", CALLABLES)
def test_a_function_explains_its_arguments_result_and_errors(name):
    function, text = CALLABLES[name], inspect.getdoc(CALLABLES[name])
    arguments = [each for each in inspect.signature(function).parameters if each != "self"]
    assert text
    assert [each for each in arguments if not explains(text, each)] == []
    if arguments and typing.get_type_hints(function)["return"] is not type(None):
        assert "Returns" in text
    assert "Raises:" in text or name not in FUNCTIONS


@pytest.mark.parametrize("name", [name for name, kind in CLASSES.items() if attrs.has(kind)])
def test_a_value_explains_its_fields(name):
    names = [each.name for each in attrs.fields(CLASSES[name]) if not each.name.startswith("_")]
    assert [each for each in names if not explains(CLASSES[name].__doc__, each)] == []


@pytest.mark.parametrize("name", WITH_EXAMPLES.split())
def test_the_main_functions_have_an_example_that_runs(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


def test_the_defaults_that_docstrings_give_are_the_plans():
    text = "".join(each.__doc__ for each in (prio.fit, prio.evaluate, prio.analyze))
    stated = set(re.findall(r"(\w+): .* Default: `?(.+?)`?\.$", text, re.MULTILINE))
    planned = attrs.asdict(DEFAULT)
    assert stated == {(k, json.dumps(v)) for k, v in planned.items() if v is not None}
