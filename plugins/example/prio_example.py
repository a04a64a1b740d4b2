import numpy as np
from prio import DissimilarityFn, learners


class Neighbours:
    def fit(self, x: learners.Floats, y: learners.Floats) -> None:
        self.x, self.y = x, y

    def predict(self, x: learners.Floats) -> list[float]:
        return [self.y[np.linalg.norm(self.x - row, axis=1).argsort()[:10]].mean() for row in x]


@learners.hookimpl
def prio_learners() -> dict[str, type[learners.Regressor]]:
    return {"neighbours": Neighbours}


@learners.hookimpl
def prio_dissimilarities() -> list[DissimilarityFn]:
    return [DissimilarityFn("root", lambda u, v: abs(u**0.5 - v**0.5), domain=(0, np.inf))]
