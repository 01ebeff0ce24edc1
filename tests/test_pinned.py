import numpy as np
import pytest
from pinned import CASES, PINNED, outputs


@pytest.mark.parametrize("name", CASES)
def test_a_seed_gives_the_pinned_samples_llrs_and_errors(name):
    pinned = np.load(PINNED)
    for key, value in outputs(name).items():
        # Another CPU's rounding may move one frame's timing, or a bit of a failed codeword.
        share = {"y": 1e-4, "llr": 1e-2, "errors": 0.03}[key.rpartition(" ")[2]]
        close = np.abs(value - pinned[key]) <= share * np.abs(pinned[key]).mean(-1, keepdims=True)
        if key.endswith("errors"):
            np.testing.assert_allclose(value, pinned[key], rtol=share, atol=1, err_msg=key)
        else:
            assert close.all(-1).sum() >= len(value) - key.endswith("llr"), key
