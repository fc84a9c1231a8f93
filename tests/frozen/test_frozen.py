import numpy as np
import pytest

from tests.frozen import scans


@pytest.mark.parametrize("name", scans.SCANS)
def test_a_seeded_scan_gives_its_frozen_output(name):
    frozen, found = dict(np.load(scans.FOLDER / f"{name}.npz")), scans.run(name)
    same_processor = frozen.pop("processor") == scans.processor()
    assert frozen.keys() <= found.keys()
    for column, values in frozen.items():
        errors = column.removesuffix("neglog10p") + "log10_se"
        if same_processor or column.endswith("status"):
            np.testing.assert_array_equal(found[column], values, err_msg=column)
        elif errors in frozen:
            # Other hardware rounds differently, and is promised agreement within the errors.
            allowed = 4 * np.hypot(frozen[errors], found[errors])
            assert not (np.abs(found[column] - values) > allowed).any(), column
        elif column.endswith("_neglog10p") and values.ndim == 1:
            np.testing.assert_allclose(found[column], values, rtol=1e-3, err_msg=column)
