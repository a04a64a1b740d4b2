"""Encodings, predictions and selections that several regimes share. A cache serves one thread."""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from prio.core.arrays import Floats, Ints
from prio.data.encoding import encode, history_of
from prio.data.patients import Patients
from prio.estimation.priorities import Priorities
from prio.estimation.q.function import QFunction
from prio.estimation.selection import Chosen, choose

_Value = TypeVar("_Value")


class _Memo(Generic[_Value]):
    """Remembers a value for each pair of an owner, which is known by its identity, and a key."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[object, _Value]] = {}

    def get(self, owner: object, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """The value for this owner and key, which is computed the first time that it is needed."""
        if (id(owner), key) not in self._entries:
            # Holding the owner keeps its id from being used again.
            self._entries[id(owner), key] = (owner, compute())
        _, value = self._entries[id(owner), key]
        return value


class Cache:
    """Saves repeating work when several regimes, or imputations, take the same patients through.

    Predictions and selections are kept by their inputs' content, so imputations share all that
    they leave alike.

    Args:
        together: Priorities of one fit that will all be applied to the same patients. The first to
            be asked for selects for them all, in one pass.
    """

    def __init__(self, together: Sequence[Priorities] = ()) -> None:
        self._together = tuple(together)
        self._current_patients: Patients | None = None
        self._of_current_patients = _Memo[Floats]()
        self._predictions = _Memo[Floats]()
        self._selections = _Memo[list[Chosen]]()

    def components(self, q: QFunction, patients: Patients, stage: int, group: int) -> Floats:
        """Q's components for a group's members, as (members, arms, components).

        Only the latest patients' encodings are kept, so ask for all regimes before changing them.
        """
        if patients is not self._current_patients:
            self._current_patients = patients
            self._of_current_patients = _Memo()

        def encode_members() -> Floats:
            """The members' histories, as the features of Q's model."""
            return encode(q.terms, history_of(patients, stage), patients.members(stage, group))

        memo = self._of_current_patients
        features = memo.get(q.terms, (stage, group), encode_members)
        return memo.get(_predictor(q), (stage, group), lambda: self.predict(q, features))

    def predict(self, q: QFunction, features: Floats) -> Floats:
        """Q's components for encoded histories, predicted once for each distinct table of them."""
        key = _digest(features)
        return self._predictions.get(_predictor(q), key, lambda: q.components(features))

    def choose(
        self, priorities: Priorities, q: QFunction, components: Floats, keep_sets: bool
    ) -> Chosen:
        """Select each patient's arm and candidate, once for each distinct table of predictions."""
        variants = self._together if priorities in self._together else (priorities,)
        key = (variants, keep_sets, _digest(components))
        chosen = self._selections.get(q, key, lambda: choose(variants, q, components, keep_sets))
        return chosen[variants.index(priorities)]


class RowCache(Cache):
    """Predicts each distinct history once, as suits regimes that treat the same test patients."""

    def __init__(self) -> None:
        super().__init__()
        # For each model, what each call added: the new histories' hashes, and their components.
        self._batches = _Memo[list[tuple[Ints, Floats]]]()

    def predict(self, q: QFunction, features: Floats) -> Floats:
        """Q's components for encoded histories, predicting only those that were not seen before."""
        batches = self._batches.get(_predictor(q), None, list)
        hashes = _row_hashes(features)
        is_new = ~pd.Index(hashes).duplicated()
        for earlier_hashes, _ in batches:
            is_new &= ~pd.Index(hashes).isin(earlier_hashes)
        batches.append((hashes[is_new], q.components(features[is_new])))

        known_hashes = np.concatenate([batch_hashes for batch_hashes, _ in batches])
        known_components = np.concatenate([components for _, components in batches])
        positions = pd.Index(known_hashes).get_indexer(pd.Index(hashes))
        in_order: Floats = known_components[positions]
        return in_order


def _predictor(q: QFunction) -> object:
    """The object that decides a Q-function's components, as a cache's key.

    It is the model, if there is one, which regimes that were fitted together share.
    """
    return q if q.model is None else q.model


def _digest(array: Floats) -> bytes:
    """A short key that stands for an array's content."""
    return hashlib.sha256(array.ravel().data).digest()


def _row_hashes(features: Floats) -> Ints:
    """A whole number for each row that stands for its content."""
    hashes = pd.util.hash_pandas_object(pd.DataFrame(features), index=False)
    return hashes.to_numpy().view(np.intp)
