import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import daskgwas
from daskgwas import InputError
from daskgwas.reporting.page.methods_text import methods_paragraph
from daskgwas.stores.result import ResultStore
from daskgwas.stores.trait_dataset import TraitDataset

N_PEOPLE = 40
CALLS = pd.DataFrame(
    np.random.default_rng(0).binomial(2, 0.4, (N_PEOPLE, 5)),
    [f"sub-{number:02d}" for number in range(N_PEOPLE)],
).add_prefix("rs")


@pytest.fixture(scope="module")
def edges(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("opened"), np.random.default_rng(1)
    atlas = pd.DataFrame(
        {"name": list("abcd"), "network": ["default", "default", "motor", "motor"]}
    )
    atlas.to_csv(folder / "tiny-atlas.tsv", sep="\t", index=False)
    (folder / "series").mkdir()
    for length, person in enumerate(CALLS.index, start=30):
        series = pd.DataFrame(rng.normal(size=(length, 4)), columns=atlas["name"])
        series.to_csv(folder / "series" / f"{person}_timeseries.tsv", sep="\t", index=False)
    options = {"kind": "timeseries", "atlas": folder / "tiny-atlas.tsv", "workers": 1}
    return daskgwas.import_connectomes(folder / "series", out=folder / "edges.zarr", **options)


@pytest.fixture
def dataset(edges):
    return xr.open_zarr(edges, consolidated=False)


def scan(traits, out=None, **options):
    return daskgwas.scan(CALLS, traits, out, test="minp", workers=1, **options)


def test_an_opened_store_is_the_same_scan_as_its_path(edges, dataset, tmp_path, caplog):
    scan(edges, tmp_path / "r", where="time_points>31")
    with caplog.at_level("INFO"):
        for opened in (
            dataset,
            dataset.compute().transpose().isel(observation=slice(None, None, -1)),
        ):
            caplog.clear()
            scan(opened, tmp_path / "r", where="time_points>31")
            assert "already complete" in caplog.text
    assert pickle.loads(pickle.dumps(TraitDataset.of(dataset))).traits.shape == (6, 4)


def test_an_edited_store_is_scanned_as_edited_and_keeps_its_atlas(dataset, tmp_path):
    dataset["values"] = np.tanh(2 * np.arctanh(dataset["values"]))
    scan(dataset.sel(trait=["a--b"]), tmp_path / "r")
    store = ResultStore(tmp_path / "r")
    np.testing.assert_allclose(store.study.traits(), np.arctanh(dataset["values"][:, :1]), 1e-5)
    paragraph = methods_paragraph(store, 5e-8, None, None)
    assert "Pearson correlations among 2 brain regions in the network default." in paragraph
    assert "The atlas was that of tiny-atlas.tsv." in paragraph


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d["values"], "give the whole dataset"),
        (lambda d: d.broadcast_like(d["trait_kind"]), "one variable over"),
        (lambda d: d.assign(harmonised=d["values"]), "values, harmonised"),
        (lambda d: d.assign(values=d["values"] + 2), "beyond ±1"),
        (lambda d: d.drop_vars("trait_kind"), "no trait_kind"),
        (lambda d: d.isel(trait=[0, 0]), "repeats a--b"),
        (lambda d: d.isel(region=[0, 1]), "no longer fit"),
        (lambda d: d.isel(region=[1, 0, 2, 3]), "no longer fit"),
    ],
)
def test_an_edit_that_would_be_misread_is_refused(dataset, edit, message):
    with pytest.raises(InputError, match=message):
        scan(edit(dataset))
