import numpy as np
import pytest

from ringodom import Scan

MASK = np.array([False, True, False, True])


@pytest.mark.parametrize(
    "which",
    [MASK, MASK.tolist(), np.nonzero(MASK), [1, -1], np.array([1, 3], np.uint64), slice(1, None, 2)],
    ids=["mask", "list of bools", "nonzero's tuple", "list", "unsigned", "slice"],
)
def test_points_are_selected_as_numpy_indexes_them(which):
    scan = Scan.from_points(np.arange(12.0).reshape(4, 3), ring=np.arange(4), times=np.arange(4) / 10)
    chosen = scan.select(which)
    assert chosen.xyzi.tolist() == [[3, 4, 5, 0], [9, 10, 11, 0]]
    assert (chosen.ring.tolist(), chosen.times.tolist()) == ([1, 3], [0.1, 0.3])
