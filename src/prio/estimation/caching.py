"""Encodings, predictions and selections that several regimes share. A cache serves one thread."""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from prio.core.arrays import Floats, Ints
from prio.data.encoding import encode, history_of
from prio.data.patients import Patients
from prio.estimation.priorities import Chosen, Priorities, choose
from prio.estimation.q.function import QFunction

_Value = TypeVar("_Value")


class _Memo(Generic[_Value]):
    """A value for each owner, by identity, and each key."""

    def __init__(self) -> None:
        self._found: dict[Hashable, tuple[object, _Value]] = {}

    def get(self, owner: object, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        if (id(owner), key) not in self._found:
            # Holding the owner keeps its id from being used again.
            self._found[id(owner), key] = (owner, compute())
        return self._found[id(owner), key][1]


class Cache:
    """Keeps results by their inputs' content, so imputations share all that they leave alike."""

    def __init__(self, together: Sequence[Priorities] = ()) -> None:
        """Patients who meet one of `together` will meet them all, so one pass serves all."""
        self._together = tuple(together)
        self._patients: Patients | None = None
        self._latest, self._predictions = _Memo[Floats](), _Memo[Floats]()
        self._selections = _Memo[list[Chosen]]()

    def components(self, q: QFunction, patients: Patients, stage: int, group: int) -> Floats:
        """Q's components for a group's members. Ask for all regimes before changing patients."""
        if patients is not self._patients:
            self._patients, self._latest = patients, _Memo()

        def encoded() -> Floats:
            return encode(q.terms, history_of(patients, stage), patients.members(stage, group))

        features = self._latest.get(q.terms, (stage, group), encoded)
        return self._latest.get(_predictor(q), (stage, group), lambda: self.predict(q, features))

    def predict(self, q: QFunction, features: Floats) -> Floats:
        key = _digest(features)
        return self._predictions.get(_predictor(q), key, lambda: q.components(features))

    def choose(
        self, priorities: Priorities, q: QFunction, components: Floats, sets: bool
    ) -> Chosen:
        several = self._together if priorities in self._together else (priorities,)
        key = (several, sets, _digest(components))
        found = self._selections.get(q, key, lambda: choose(several, q, components, sets))
        return found[several.index(priorities)]


class RowCache(Cache):
    """Predicts each distinct history once, as suits regimes that treat the same test patients."""

    def __init__(self) -> None:
        super().__init__()
        self._batches = _Memo[list[tuple[Ints, Floats]]]()

    def predict(self, q: QFunction, features: Floats) -> Floats:
        batches = self._batches.get(_predictor(q), None, list)
        digests = pd.util.hash_pandas_object(pd.DataFrame(features), index=False).to_numpy()
        hashes = digests.view(np.intp)
        new = ~pd.Index(hashes).duplicated()
        for earlier, _ in batches:
            new &= ~pd.Index(hashes).isin(earlier)
        batches.append((hashes[new], q.components(features[new])))
        keys, values = (np.concatenate(parts) for parts in zip(*batches, strict=True))
        found: Floats = values[pd.Index(keys).get_indexer(pd.Index(hashes))]
        return found


def _predictor(q: QFunction) -> object:
    """What decides a Q-function's components. Regimes that were fitted together share it."""
    return q if q.model is None else q.model


def _digest(array: Floats) -> bytes:
    return hashlib.sha256(array.tobytes()).digest()
