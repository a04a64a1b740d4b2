"""A regime as JSON and arrays of numbers, and back."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar, get_args, get_origin

import attrs
import numpy as np
from attrs import Factory, asdict, astuple, define, evolve
from numpy.typing import NDArray

from prio.core.arrays import Floats
from prio.core.dissimilarity import DissimilarityFn
from prio.core.errors import PrioError, blamed_on
from prio.core.frozen_map import FrozenMap
from prio.core.runtime import generator
from prio.data.encoding import Categorical, Numeric, Term, feature_names
from prio.data.frames.labels import Codebook, plain_book
from prio.data.frames.parsing import history_names
from prio.data.patients import NO_ARM
from prio.data.ranges import possible_ranges
from prio.data.study import fields
from prio.data.study.design import Study, place
from prio.data.study.outcome import Outcome
from prio.estimation.candidates import Candidates
from prio.estimation.policies import FittedPolicy, Prioritized, Weighted
from prio.estimation.priorities import Guard, Priorities
from prio.estimation.q.function import QFunction, QTable
from prio.estimation.regime import Regime, RegimeKind, fitted_policy
from prio.learners.protocol import Model, Saved
from prio.learners.registry import Offer, find_dissimilarity, installed, saved_form

# Parsed JSON has no static shape. The constructors that it is passed to check it.
Parsed = Any
_Item = TypeVar("_Item")

_UNBOUNDED = (-math.inf, math.inf)
_LATER_KEYS = frozenset(
    {"analysis", "censoring_strata", "if_event", "derived", "keep", "labels"}
    | {"event", "competing", "censored", "horizon", "terminal", "unit", "due"}
)
_POLICIES: dict[str, type[Prioritized | Weighted]] = {
    "prioritized": Prioritized,
    "guarded": Prioritized,
    "weighted": Weighted,
}


@define
class Packer:
    """Describes a regime, and collects its arrays, which the description names by number."""

    arrays: list[NDArray[np.generic]] = Factory(list)
    holds_covariates: bool = False
    # For each model loader and dissimilarity, by name, the distribution that offers it.
    packages: dict[str, dict[str, str]] = Factory(dict)

    def regime(self, regime: Regime) -> dict[str, object]:
        fitted = fitted_policy(regime)
        if not isinstance(fitted.policy, Prioritized | Weighted):
            coded = regime.kind in ("rule", "tuned_composite")
            raise PrioError(
                "It follows a function, and a regime file holds no code."
                if coded
                else "A regime file holds a prioritized, Q-learning or composite regime."
            )
        for outcome in regime.study.outcomes:
            self._dissimilarity(find_dissimilarity(outcome.dissimilarity))
        candidates = fitted.policy.candidates
        return {
            "name": regime.name,
            "kind": regime.kind,
            "study": _packed(regime.study),
            "conditions": dict(fitted.conditions),
            "labels": {name: plain_book(book) for name, book in fitted.codebooks.items()},
            **({"inputs": _packed_terms(fitted.inputs)} if fitted.inputs else {}),
            "bounds": [
                [b if math.isfinite(b) else None for b in side]
                for side in fitted.priorities.bounds.tolist()
            ],
            "means": fitted.priorities.means.tolist(),
            "scales": fitted.priorities.scales.tolist(),
            **_selecting(fitted),
            "weights": self._array(candidates.weights),
            **({"fixed_arms": candidates.fixed.tolist()} if candidates.fixed_count else {}),
            "q": [
                [self._q(q, place(regime.study, s, g)) for g, q in enumerate(groups)]
                for s, groups in enumerate(fitted.q)
            ],
        }

    def _dissimilarity(self, metric: DissimilarityFn) -> None:
        offers = [each for each in installed().dissimilarities if each.name == metric.name]
        if not offers:
            raise PrioError(
                f"No plugin offers its dissimilarity {metric.name!r}, and a regime file holds no "
                "code."
            )
        if metric != self._needed(installed().dissimilarities, metric.name, "dissimilarity"):
            raise PrioError(
                f"Its dissimilarity is not the object that {offers[0].source} offers under that "
                "name, and a regime file holds no code. If it is the same function, give it by "
                f"name: dissimilarity={metric.name!r}."
            )

    def _needed(self, offers: tuple[Offer[_Item], ...], name: str, what: str) -> _Item:
        offer = installed().offer(offers, name, what)
        if offer.package:
            self.packages.setdefault(what, {})[name] = offer.package
        return offer.item

    def _q(self, q: QFunction, where: str) -> dict[str, object]:
        with blamed_on(f"Saving the model of learner {q.learner!r} at {where}"):
            model = None if q.model is None else self._model(q.model)
            if model:
                _require_same(q, evolve(q, model=_model(model, self.arrays)))
        return {
            "terms": _packed_terms(q.terms),
            "model": model,
            "loadings": self._array(q.loadings),
            "probe": self._array(_probe(q)),
            "learner": q.learner,
            "culprit": q.culprit,
            "summary": q.summary,
        }

    def _model(self, model: Model) -> dict[str, object]:
        if (saved := saved_form(model)) is None:
            raise PrioError(f"{type(model).__name__} has no `save`, and prio uses no pickle.")
        self._needed(installed().loaders, saved.kind, "model loader")
        self.holds_covariates |= saved.holds_covariates
        return {
            "kind": saved.kind,
            "arrays": {name: self._array(array) for name, array in saved.arrays.items()},
            "parts": [self._model(part) for part in saved.parts],
        }

    def _array(self, given: NDArray[np.generic]) -> int:
        array = np.asarray(given)
        if array.dtype.kind not in "biuf":
            raise PrioError(f"Only arrays of numbers can be saved, not {array.dtype}.")
        self.arrays.append(array)
        return len(self.arrays) - 1


def _selecting(fitted: FittedPolicy) -> dict[str, object]:
    """A guarded policy has a name of its own, so that no earlier release overlooks its guard."""
    priorities, guard = fitted.priorities, fitted.priorities.guard
    kind = "prioritized" if isinstance(fitted.policy, Prioritized) else "weighted"
    return {
        "policy": "guarded" if guard else kind,
        "guard": guard and [None if math.isnan(each) else each for each in astuple(guard)],
        "made_for": None if priorities.made_for is None else priorities.made_for.tolist(),
        "restated": priorities.restated,
    }


def _require_same(q: QFunction, loaded: QFunction) -> None:
    """On made-up histories, some of them rounded, since levels are 0 or 1."""
    histories = generator(0).standard_normal((256, len(feature_names(q.terms))))
    histories[::2] = histories[::2].round()
    if not np.allclose(loaded.components(histories), q.components(histories), 1e-5, 1e-5):
        raise PrioError(
            "It predicts differently once it is loaded again, so its `save` or its loader loses "
            "something."
        )


def require_packages(packages: Parsed) -> None:
    """Name what is to be installed. A file is anyone's, so only a plain name is repeated."""
    offered = {
        "model loader": {each.name for each in installed().loaders},
        "dissimilarity": {each.name for each in installed().dissimilarities},
    }
    for what, names in offered.items():
        for name, package in packages.get(what, {}).items():
            if name not in names and re.fullmatch(r"\w[\w.-]{0,80}", package):
                advice = f"It needs the {what} {name!r}: install or upgrade the package {package}."
                raise PrioError(" ".join([advice, *installed().failures]))


def unpack(content: Parsed, arrays: Sequence[NDArray[np.generic]]) -> Regime:
    study: Study = _unpacked(Study, content["study"])
    priorities = Priorities(study, content["means"], content["scales"], _bounds(study, content))
    policy = _POLICIES[content["policy"]](_candidates(study, content, arrays))
    table = tuple(
        tuple(_q(q, len(g.arms), arrays) for q, g in zip(groups, stage.choices, strict=True))
        for groups, stage in zip(content["q"], study.stages, strict=True)
    )
    conditions = {name: tuple(map(str, seen)) for name, seen in content["conditions"].items()}
    books = FrozenMap((name, Codebook(**book)) for name, book in content.get("labels", {}).items())
    priorities = _as_saved(priorities, content, table)
    inputs = tuple(map(_term, content.get("inputs", ())))
    fitted = FittedPolicy(policy, table, priorities, FrozenMap(conditions), books, inputs)
    _require_consistent(fitted, policy)
    fields.one_of(content["kind"], "kind", get_args(RegimeKind))
    return Regime(str(content["name"]), content["kind"], fitted)


def _candidates(study: Study, content: Parsed, arrays: Sequence[NDArray[np.generic]]) -> Candidates:
    """Only a file of format 2 has fixed rules among its candidates."""
    weights = arrays[content["weights"]].astype(np.float64)
    if "fixed_arms" not in content:
        return Candidates(weights)
    fixed = np.array(content["fixed_arms"], dtype=np.intp)
    for index, stage in enumerate(study.stages):
        for number, group in enumerate(stage.choices):
            arms = fixed[:, index, number]
            if arms.ndim > 1 or not np.isin(arms, [NO_ARM, *range(len(group.arms))]).all():
                raise ValueError("a fixed rule gives an arm that its group lacks")
    return Candidates(weights, fixed)


def _as_saved(priorities: Priorities, content: Parsed, table: QTable) -> Priorities:
    """A file without `made_for` has a fit as fine as its own margins needed, unless it is exact."""
    exact = all(q.learner == "ols" for groups in table[:-1] for q in groups)
    made_for = content.get("made_for", None if exact else priorities.margin_sizes)
    if made_for is not None:
        made_for = np.array(made_for, dtype=np.float64).reshape(priorities.scales.shape)
    guard = Guard(*np.array(content["guard"], dtype=np.float64)) if content.get("guard") else None
    if guard and not 0 <= guard.fraction <= 1:
        raise ValueError("its guard is impossible")
    return evolve(
        priorities, guard=guard, made_for=made_for, restated=bool(content.get("restated"))
    )


def _bounds(study: Study, content: Parsed) -> Floats:
    """The first files have none. Scores tell them, and so do the mean and spread of 0 and 1."""
    if "bounds" in content:
        stored = np.array(content["bounds"], dtype=np.float64).reshape(2, len(study.outcomes))
        return np.where(np.isnan(stored), np.array(_UNBOUNDED)[:, None], stored)
    means, scales = np.array(content["means"]), np.array(content["scales"])
    binary = np.isclose(scales**2, means * (1 - means), rtol=1e-9, atol=0)
    return possible_ranges(study, np.where(binary, [[0.0], [1.0]], np.nan))


def _require_consistent(fitted: FittedPolicy, policy: Prioritized | Weighted) -> None:
    priorities, weights = fitted.priorities, policy.candidates.weights
    count, outcomes = weights.shape
    numbers = [weights, priorities.means, priorities.scales]
    sound = priorities.means.shape == priorities.scales.shape == (outcomes,)
    sound &= len(priorities.dissimilarities) == outcomes and count > 0
    for stage, groups in enumerate(fitted.q):
        for q in groups:
            sound &= q.loadings.shape[1:] in ((outcomes, 1), (outcomes, count))
            sound &= {term.column for term in q.terms} <= {*history_names(priorities.study, stage)}
            sound &= _probe(q).shape[2] == len(q.loadings)
            numbers.append(q.loadings)
    if not sound or not all(np.isfinite(each).all() for each in numbers):
        raise ValueError("its parts do not fit together")


def _q(content: Parsed, arm_count: int, arrays: Sequence[NDArray[np.generic]]) -> QFunction:
    # The first files have no `learner`. Their summaries start with it.
    learner = str(content.get("learner", content["summary"].partition(":")[0]))
    try:
        model = None if content["model"] is None else _model(content["model"], arrays)
    except PrioError as error:
        raise PrioError(f"It needs the plugin of the learner {learner!r}. {error}") from error
    q = QFunction(
        tuple(_term(each) for each in content["terms"]),
        model,
        arm_count,
        arrays[content["loadings"]].astype(np.float64, copy=False),
        learner,
        str(content["culprit"]),
        str(content["summary"]),
    )
    # An older XGBoost, for one, reads a newer one's model without complaint, and misreads it.
    then = arrays[content["probe"]].astype(np.float64)
    if not np.allclose(_probe(q), then, rtol=1e-5, atol=1e-6):
        raise PrioError(
            f"{q.culprit} predicts differently here than where it was saved. Install the version "
            "of its library or plugin that saved it, or a later one."
        )
    return q


def _probe(q: QFunction) -> Floats:
    """The predictions for three made-up histories."""
    width = len(feature_names(q.terms))
    return q.components((np.arange(3.0 * width).reshape(3, width) * 7 % 11 - 5) / 4.1)


def _packed_terms(terms: Sequence[Term]) -> list[dict[str, object]]:
    return [asdict(term, filter=lambda _, value: value not in _UNBOUNDED) for term in terms]


def _term(content: Parsed) -> Term:
    column = str(content["column"])
    if "levels" in content:
        pairs = list(zip(content["levels"], content["shares"], strict=True))
        return Categorical(
            column, tuple(str(a) for a, _ in pairs), tuple(float(b) for _, b in pairs)
        )
    median, centre, scale = (float(content[key]) for key in ("median", "centre", "scale"))
    low, high = float(content.get("low", -math.inf)), float(content.get("high", math.inf))
    # No data gives numbers so extreme that standardizing by them overflows.
    offset = (abs(median) + abs(centre)) / scale if scale > 0 and scale * scale else math.inf
    if not (low <= high and math.isfinite(offset * offset)):
        raise ValueError(f"the encoding of {column!r} is impossible")
    return Numeric(column, median, centre, scale, bool(content["flagged"]), low, high)


def _model(content: Parsed, arrays: Sequence[NDArray[np.generic]]) -> Model:
    loader = installed().find(installed().loaders, content["kind"], "model loader")
    own = {name: arrays[number] for name, number in content["arrays"].items()}
    parts = tuple(_model(part, arrays) for part in content["parts"])
    return loader(Saved(content["kind"], own, parts=parts))


def _packed(value: object) -> object:
    """A study or any part of one, field by field, so that a new field cannot be left out."""
    if isinstance(value, Outcome):
        value = evolve(value, dissimilarity=find_dissimilarity(value.dissimilarity).name)
    if attrs.has(kind := type(value)):
        # The data's path belongs to one machine.
        saved = [f for f in attrs.fields(kind) if f.init and f.name != "data"]
        saved = [f for f in saved if _is_needed(value, f.name)]
        items = ((each, getattr(value, each.name)) for each in saved)
        return {f.name: list(v.items()) if _by_cell(f.type) else _packed(v) for f, v in items}
    if isinstance(value, Mapping):
        return {key: _packed(item) for key, item in value.items()}
    return [_packed(item) for item in value] if isinstance(value, tuple) else value


def _is_needed(value: object, key: str) -> bool:
    """A study that uses none of the later keys stays a file that every release reads."""
    if isinstance(value, Outcome) and key in ("name", "measure"):
        return bool(value.event) or (key == "name" and value.name != value.column)
    return key not in _LATER_KEYS or bool(getattr(value, key))


def _unpacked(kind: Parsed, content: Parsed) -> Parsed:
    if isinstance(kind, type) and attrs.has(kind):
        types = {each.name: each.type for each in attrs.fields(kind)}
        return kind(**{name: _unpacked(types[name], item) for name, item in content.items()})
    if isinstance(content, list) and not _by_cell(kind):
        return [_unpacked(get_args(kind)[0], item) for item in content]
    return dict(content) if _by_cell(kind) else content


def _by_cell(kind: object) -> bool:
    """Such a mapping is saved as pairs, since the keys of a JSON object would all become text."""
    return get_origin(kind) is Mapping and get_args(kind)[0] is not str
