import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from ringodom.geometry.median import median


@given(arrays(float, array_shapes(max_dims=2, max_side=9), elements=st.floats(-1e6, 1e6)))
def test_the_median_is_numpys(values):
    assert np.allclose(median(values), np.median(values, axis=0))
