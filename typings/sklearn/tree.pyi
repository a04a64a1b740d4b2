from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

class _Tree:
    node_count: int
    max_depth: int
    children_left: NDArray[np.intp]
    children_right: NDArray[np.intp]
    feature: NDArray[np.intp]
    threshold: NDArray[np.float64]
    def apply(self, X: NDArray[np.float32]) -> NDArray[np.intp]: ...

class _Estimator:
    tree_: _Tree
    def __init__(
        self,
        *,
        max_depth: int,
        min_samples_leaf: int,
        random_state: int | np.random.RandomState,
    ) -> None: ...
    def fit(self, X: ArrayLike, y: ArrayLike, *, check_input: bool = ...) -> Self: ...

class DecisionTreeRegressor(_Estimator): ...
class ExtraTreeRegressor(_Estimator): ...
