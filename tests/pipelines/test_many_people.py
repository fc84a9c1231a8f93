"""A scan that is large enough for the thin fits."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.testing import assert_allclose

import daskgwas
from daskgwas.models import residuals


def test_chunks_change_nothing_and_newtons_method_agrees(monkeypatch):
    rng, n = np.random.default_rng(0), residuals.MANY_PEOPLE + 100
    calls = rng.binomial(2, rng.uniform(0.3, 0.5, 600), (n, 600)).astype(float)
    covariates = pd.DataFrame({"age": rng.normal(size=n), "lead": calls[:, 7]})
    calls[rng.random(calls.shape) < 0.01] = np.nan
    study = pd.DataFrame(calls).add_prefix("v"), pd.DataFrame(rng.normal(size=(n, 3)))
    options = {"allow_relatives": True, "min_draws": 1000, "max_draws": 1000, "refine": 0}

    def scan(**more):
        return daskgwas.scan(*study, covariates=covariates, **options, **more)

    whole = scan(workers=1)
    assert np.flatnonzero(whole["status"] == residuals.NOTHING_LEFT).tolist() == [7]
    xr.testing.assert_equal(whole, scan(workers=2, chunk_size=512))
    monkeypatch.setattr(residuals, "MANY_PEOPLE", np.inf)
    # A statistic may pass one of the thousand draws, or two.
    assert_allclose(whole["pom_aspu_p"], scan(workers=1)["pom_aspu_p"], atol=0.01)
