"""`--learner NAME,KEY=VALUE,...`, where the name is a registered one or `module:name`."""

import re
from collections.abc import Mapping
from typing import TypeGuard

from attrs import frozen

from prio.cli.loading import imported
from prio.core.errors import PrioError, blamed_on
from prio.learners.protocol import Learner, Regressor
from prio.learners.registry import LearnerChoice, installed

_EXAMPLE = "as in forest,trees=50 or my_code:MyLearner,penalty=5"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@frozen
class LearnerOption:
    """Only text, so that it can be sent to any worker. `module` is None for a registered name."""

    name: str
    module: str | None
    parameters: Mapping[str, str]

    @property
    def label(self) -> str:
        """The same for any order of the parameters."""
        return ",".join([self.name, *map("=".join, sorted(self.parameters.items()))])

    def make(self) -> LearnerChoice:
        keywords = {key: _value(text) for key, text in self.parameters.items()}
        if self.module is None:
            return {"name": self.name, **keywords}
        found = imported(self.name)
        if callable(found) and not _is_learner(found):
            with blamed_on(f"Setting up the learner {self.name!r}"):
                found = found(**keywords)
        elif keywords and _is_learner(found):
            raise PrioError(
                f"The learner {self.name!r} is already made, so it takes no parameters. Name its "
                "class, or a function that makes it."
            )
        if not _is_learner(found):
            raise PrioError(
                f"{self.name!r} gives {found!r:.80}, which is not a learner or a regressor."
            )
        return found


def parse_learner(text: str) -> LearnerOption:
    # A registered name may hold any character, so the longest one that fits comes first.
    fitting = [each.name for each in installed().learners if f"{text},".startswith(f"{each.name},")]
    name = max(fitting, key=len, default=text.partition(",")[0])
    if "=" in name and not fitting:
        raise PrioError(f"--learner {text!r} needs a name, then a comma, {_EXAMPLE}.")
    module = name.partition(":")[0] if ":" in name and not fitting else None
    parameters: dict[str, str] = {}
    for part in text.removeprefix(name).split(",")[1:]:
        key, _, value = (each.strip() for each in part.partition("="))
        if not key.isidentifier() or not value:
            raise PrioError(f"In --learner {text!r}, {part!r} must be key=value, {_EXAMPLE}.")
        if key in parameters or (key == "name" and module is None):
            raise PrioError(f"--learner {text!r} gives its {key!r} twice.")
        parameters[key] = value
    return LearnerOption(name, module, parameters)


def _is_learner(found: object) -> TypeGuard[Learner | Regressor]:
    return isinstance(found, Learner | Regressor) and not isinstance(found, type)


def _value(text: str) -> bool | int | float | str:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    # Each shell treats quotes differently, so they cannot be what marks text.
    return text.removeprefix("text:")
