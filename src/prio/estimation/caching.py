"""Results that several regimes or calls share, kept for as long as their holder likes."""

import hashlib
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from attrs import Factory, frozen

from prio.core.arrays import Floats, Ints
from prio.estimation.priorities import Chosen
from prio.estimation.q.function import QFunction

_Value = TypeVar("_Value")


class Memo(Generic[_Value]):
    """A value for each owner, by identity, and each array of inputs, by content."""

    def __init__(self) -> None:
        self._found: dict[Hashable, tuple[object, _Value]] = {}

    def get(self, owner: object, inputs: Floats | None, compute: Callable[[], _Value]) -> _Value:
        digest = None if inputs is None else hashlib.sha256(inputs.tobytes()).digest()
        key = (id(owner), digest)
        if key not in self._found:
            # Holding the owner keeps its id from being used again.
            self._found[key] = (owner, compute())
        return self._found[key][1]


def predictor(q: QFunction) -> object:
    """What decides a Q-function's components. Regimes that were fitted together share it."""
    return q if q.model is None else q.model


@frozen(eq=False)
class Cache:
    """Predictions and selections for whole completed. No result depends on the order of calls."""

    chosen: Memo[Chosen] = Factory(Memo)
    _components: Memo[Floats] = Factory(Memo)

    def components(self, q: QFunction, features: Floats) -> Floats:
        return self._components.get(predictor(q), features, lambda: q.components(features))


@frozen(eq=False)
class RowCache(Cache):
    """Predicts each distinct history once, as suits regimes that treat the same test patients.

    Rounding depends on which rows were predicted together, so threads must not share one.
    """

    _known: Memo[list[tuple[Ints, Floats]]] = Factory(Memo)

    def components(self, q: QFunction, features: Floats) -> Floats:
        batches = self._known.get(predictor(q), None, list)
        digests = pd.util.hash_pandas_object(pd.DataFrame(features), index=False).to_numpy()
        hashes = digests.view(np.intp)
        new = ~pd.Index(hashes).duplicated()
        for earlier, _ in batches:
            new &= ~pd.Index(hashes).isin(earlier)
        batches.append((hashes[new], q.components(features[new])))
        keys, values = (np.concatenate(parts) for parts in zip(*batches, strict=True))
        found: Floats = values[pd.Index(keys).get_indexer(pd.Index(hashes))]
        return found
