"""A change that is not meant to alter an answer of ``solve`` leaves these as they are."""

import numpy as np
import pytest
from solving.pinned_cases import STORED, answer, cases

CASES = cases()


@pytest.mark.parametrize("name", CASES)
def test_the_estimate_and_its_standard_error_are_the_stored_ones(name):
    for found, stored in zip(answer(*CASES[name]), np.load(STORED)[name], strict=True):
        size = np.abs(stored[np.isfinite(stored)]).max()
        np.testing.assert_allclose(found, stored, rtol=0, atol=1e-4 * size)
