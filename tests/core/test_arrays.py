import copy

import numpy as np
import pytest
from attrs import frozen

from prio.core.arrays import HoldsArrays, blocks, frozen_floats, positions


@pytest.mark.parametrize(
    ("count", "each", "cells", "edges"),
    [(5, 3, 7, [0, 2, 4, 5]), (2, 9, 4, [0, 1, 2]), (3, 0, 2, [0, 2, 3]), (3, 1, 2, [0, 2, 3])],
)
def test_blocks_cover_every_item_once_within_their_size(count, each, cells, edges):
    assert list(blocks(count, each, cells)) == list(map(slice, edges, edges[1:]))


def test_a_block_is_a_megabyte_of_floats_by_default():
    assert next(blocks(10**9, 1)).stop * 8 == 2**20


def test_a_frozen_array_cannot_be_written_and_its_source_still_can():
    source = np.zeros(2)
    with pytest.raises(ValueError, match="read-only"):
        frozen_floats(source)[0] = 1
    assert source.flags.writeable


def test_a_copy_stays_read_only_at_every_depth():
    @frozen(eq=False)
    class Holder(HoldsArrays):
        held: object

    inner = copy.deepcopy(Holder(Holder(frozen_floats([1, 2])))).held
    assert (inner.held.tolist(), inner.held.flags.writeable) == ([1, 2], False)


def test_positions_find_each_wanted_number():
    assert positions(np.array([7, 2, 9]), np.array([9, 7, 4, 2])).tolist() == [1, 3, 0]
