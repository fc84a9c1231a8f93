"""A first start with a store of traits that counts as large."""

import pickle
import threading
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import daskgwas
from daskgwas.errors import InputError, RunError
from daskgwas.pipelines import result_run
from daskgwas.pipelines.relatedness import examination
from daskgwas.runtime.job_arrays.submission import layers
from daskgwas.simulation.genotypes import write_plink
from daskgwas.stores.layout import store_attributes
from daskgwas.stores.traits import TraitStore, write_trait_store

N, N_TRAITS = 100, 150
PEOPLE = [f"p{number}" for number in range(N)]


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Twins, sites, gaps, a gross outlier, a constant and a binary trait: every check reads."""
    monkeypatch.setattr("daskgwas.stores.study._TILE_VALUES", 1)
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, rng.uniform(0.2, 0.5, (3000, 1)), (3000, N)).astype(np.int8)
    calls[:, 1:10:2] = calls[:, :10:2]
    values = rng.normal(size=(N, N_TRAITS))
    values[:, 0], values[:, 70], values[5, 80], values[50:90, 149] = (
        rng.integers(1, 3, N), 1, 1e4, np.nan
    )  # fmt: skip
    names = pd.DataFrame({"name": [f"t{number}" for number in range(N_TRAITS)]})
    write_trait_store(tmp_path / "traits", values, pd.DataFrame({"person": PEOPLE}), names)
    pd.DataFrame({"IID": PEOPLE, "site": np.repeat(["a", "b"], N // 2)}).to_csv(
        tmp_path / "sites.csv", index=False
    )
    return {
        "genotypes": write_plink(tmp_path / "g", [calls], PEOPLE),
        "traits": tmp_path / "traits",
        "covariates": tmp_path / "sites.csv",
        "binary_traits": "t0",
        "mixed_model": True,
        "pcs": 2,
        "test": "minp",
        "extract": ["snp1", "snp2", "snp3"],
    }


def count_as_large(monkeypatch):
    monkeypatch.setattr("daskgwas.study.traits.joined_traits._MANY_VALUES", 0)
    monkeypatch.setattr("daskgwas.stores.traits._READ_VALUES", 64 * N)
    monkeypatch.setattr(examination, "_CLUSTER_SEARCH", 0)


def submitted(study, out, monkeypatch):
    """Start a scan, and return its pipeline as a job of an array gets it."""
    pipelines = []
    with monkeypatch.context() as patch:
        patch.setattr(result_run, "run_pipeline", lambda pipeline, *_: pipelines.append(pipeline))
        daskgwas.scan(**study, out=out, workers=1)
    return pickle.dumps(pipelines[0])


def run_a_layer(pipeline):
    layer = next(layers(pickle.loads(pipeline)), {})
    return [stage.run_task(index) for stage, tasks in layer.items() for index in tasks]


def test_the_driver_reads_no_values_and_the_result_is_the_same(
    study, client, tmp_path, monkeypatch
):
    expected = daskgwas.scan(**study, out=tmp_path / "plain", workers=1)
    count_as_large(monkeypatch)
    threads, widths = set(), Counter()
    read_traits, sample_genotypes = TraitStore.read, examination.sample_genotypes

    def read(store, rows, columns):
        threads.add(threading.current_thread().name)
        widths[len(columns)] += 1
        return read_traits(store, rows, columns)

    def sample(*arguments):
        threads.add(threading.current_thread().name)
        return sample_genotypes(*arguments)

    monkeypatch.setattr(TraitStore, "read", read)
    monkeypatch.setattr(examination, "sample_genotypes", sample)
    found = daskgwas.scan(**study, out=tmp_path / "large", client=client)
    assert threads and all("Dask-Default-Threads" in name for name in threads)
    daskgwas.scan(**study, out=tmp_path / "large", client=client)
    # Two whole pieces, each once for the checks and once for the copy, and not for the rerun.
    assert widths[64] == 4
    xr.testing.assert_equal(found, expected)
    plain, large = (store_attributes(tmp_path / name) for name in ("plain", "large"))
    assert (large["inputs"], large["findings"]) == (plain["inputs"], plain["findings"])
    assert "Gross outliers" in str(large["findings"]) and "unevenly" in str(large["findings"])

    with pytest.raises(InputError, match="binary trait t1 has the values"):
        options = study | {"binary_traits": "t1", "force": True}
        daskgwas.scan(**options, out=tmp_path / "large", client=client)
    assert store_attributes(tmp_path / "large") == large


def test_jobs_copy_only_the_traits_that_were_checked(study, tmp_path, monkeypatch):
    study |= {"pcs": 0, "mixed_model": False, "allow_relatives": True}
    expected = daskgwas.scan(**study, workers=1)
    count_as_large(monkeypatch)
    pipeline = submitted(study, out := tmp_path / "result", monkeypatch)
    (study["traits"] / "values" / "c.0.0").touch()
    with pytest.raises(RunError, match="has changed since it was checked"):
        run_a_layer(pipeline)
    # The result has no traits to take back yet, so a rerun checks the store again.
    pipeline = submitted(study, out, monkeypatch)
    assert len(run_a_layer(pipeline)) == 3
    pipeline = submitted(study, out, monkeypatch)
    monkeypatch.setattr(TraitStore, "read", None)
    while run_a_layer(pipeline):
        pass
    xr.testing.assert_equal(daskgwas.open_result(out), expected)
