import numpy as np

from prio.estimation.caching import RowCache
from prio.estimation.q.function import QFunction


class Doubling:
    def __init__(self):
        self.rows = 0

    def predict(self, features):
        self.rows += len(features)
        return 2 * features[:, None, :]


def test_each_distinct_history_is_predicted_once_and_given_to_all_who_have_it():
    model, cache = Doubling(), RowCache()
    q = QFunction((), model, 1, np.zeros((3, 1, 1)), "", "")
    histories = np.array([[1.0, -1], [-1, 1], [1, 1], [-1, -1]])
    for rows in ([0, 1, 0], [3, 1, 2, 3], [2, 0]):
        np.testing.assert_array_equal(
            cache.components(q, histories[rows])[:, 0, :2], 2 * histories[rows]
        )
    assert model.rows == 4
