"""Every test holds its level under confounding, or warns."""

import numpy as np
import pytest

from benchmarks.method_level import NullStudy, null_neglog10p, warnings_by_test, write_study

N_VARIANTS = 2000


@pytest.mark.parametrize("study", [NullStudy(400), NullStudy(400, binary=True)], ids=str)
def test_rejections_at_five_and_one_percent(study, tmp_path):
    tests = [name for name, warnings in warnings_by_test(study).items() if not warnings]
    assert {"gee-score", "gee-aspu", "pom-score", "pom-aspu", "mlm-score"} <= set(tests)
    columns = null_neglog10p(write_study(tmp_path, study, N_VARIANTS), tests, max_draws=10_000)
    for name, values in columns.items():
        assert len(values) == N_VARIANTS, name
        for level in (0.05, 0.01):
            error = 3.5 * np.sqrt(level * (1 - level) / N_VARIANTS)
            assert level / 2 - error < np.mean(10**-values < level) < level + error, (name, level)


def test_the_covariate_really_confounds(tmp_path):
    inputs = write_study(tmp_path, NullStudy(400), 200)
    inputs["covariates"] = inputs["covariates"].drop(columns="ancestry")
    assert np.mean(null_neglog10p(inputs, ["manova"])["manova"] > 2) > 0.2
