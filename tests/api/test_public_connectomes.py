import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import daskgwas
from daskgwas.errors import InputError
from daskgwas.stores.traits import TraitStore
from tests.shared_files import DATA, needs_data

pytestmark = needs_data

ABIDE, IMAGING, ATLASES = DATA / "abide-aal116", DATA / "formats-imaging", DATA / "annotation"
AAL = ATLASES / "atlas-AAL_dseg.tsv"


def imported(out, path, kind, **options):
    store = TraitStore(daskgwas.import_connectomes(path, kind=kind, out=out, **options))
    return store, store.read(slice(None), slice(None))


def abide_series(out, **options):
    options |= {"skip_bad": True, "id_pattern": "(.+)_rois"}
    return imported(out, ABIDE / "timeseries", "timeseries", **options)


def test_the_cut_off_series_is_refused_by_name_and_line(tmp_path):
    with pytest.raises(
        InputError, match=r"Pitt_0050060_rois_aal.1D, line 76 has 40 cells.* cut off"
    ):
        imported(tmp_path / "o", ABIDE / "timeseries", "timeseries")
    assert not (tmp_path / "o").exists()


def test_whole_series_give_their_rows_of_the_published_correlations(tmp_path):
    options = {"edge_order": "upper-by-row", "values": "correlation", "atlas": AAL}
    stack, published = imported(tmp_path / "a", ABIDE / "correlations.npz", "matrix", **options)
    np.testing.assert_array_equal(published, np.load(ABIDE / "correlations.npz")["r"])
    store, edges = abide_series(tmp_path / "b", atlas=AAL)
    rows = pd.Index(stack.observations["person"]).get_indexer(store.observations["person"])
    np.testing.assert_array_equal(edges, published[rows])
    assert store.observations["time_points"].tolist() == [77, 195]
    assert store.traits.equals(stack.traits)


@pytest.mark.parametrize(
    ("measure", "kind"), [("pearson", "correlation"), ("partial", "partial correlation")]
)
def test_edges_agree_with_nilearn(tmp_path, measure, kind):
    from nilearn.connectome import ConnectivityMeasure
    from sklearn.covariance import EmpiricalCovariance

    store, edges = abide_series(tmp_path / "o", measure=measure)
    estimator = EmpiricalCovariance(store_precision=False) if measure == "pearson" else None
    for source, actual in zip(store.observations["source"], edges, strict=True):
        series = np.loadtxt(source)
        covered = series.std(axis=0) > 0
        standard = (series - series.mean(axis=0))[:, covered] / series.std(axis=0)[covered]
        expected = np.full((116, 116), np.nan)
        theirs = ConnectivityMeasure(estimator, kind=kind).fit_transform([standard])[0]
        expected[np.ix_(covered, covered)] = theirs
        np.testing.assert_allclose(actual, expected[np.triu_indices(116, 1)], rtol=0, atol=1e-7)


def test_xcpd_series_and_matrix_agree(tmp_path):
    atlas = ATLASES / "atlas-Glasser_dseg.tsv"
    files = IMAGING / "xcpd_glasser_timeseries.tsv", IMAGING / "xcpd_glasser_relmat.derived.tsv"
    store, from_series = imported(tmp_path / "a", files[0], "timeseries", atlas=atlas)
    other, from_matrix = imported(tmp_path / "b", files[1], "matrix", atlas=atlas)
    np.testing.assert_allclose(from_series, from_matrix, rtol=0, atol=5.1e-6)
    assert np.isnan(from_series).sum() == 3 * 357 + 3
    assert store.traits.equals(other.traits)
    assert store.regions.loc[1, ["name", "network"]].tolist() == ["Right_MST", "dorsal attention"]


def test_streamline_counts_keep_their_zeros(tmp_path):
    store, edges = imported(tmp_path / "o", IMAGING / "tck2connectome_*.csv", "matrix")
    assert edges.tolist() == [[3384, 0, 0, 0, 0, 1616]] * 2
    assert set(store.traits["kind"]) == {"quantitative"}


@pytest.mark.parametrize(
    ("atlas", "first", "x"),
    [
        ("atlas-AAL_dseg.tsv", "Precentral_L", np.nan),
        ("Node_AAL116.node", "PreCG.L", -38.65),
        ("aal_Labels.mat", "Precentral_L", -39.65),
    ],
)
def test_each_aal_table_fits_labelled_and_unlabelled_series(tmp_path, atlas, first, x):
    path = IMAGING / "roisignals_50152.mat"
    store, edges = imported(tmp_path / "a", path, "timeseries", atlas=ATLASES / atlas)
    expected = np.corrcoef(loadmat(path)["ROISignals"].T)[np.triu_indices(116, 1)]
    np.testing.assert_allclose(edges[0], expected, atol=1e-7)
    for regions in (store.regions, abide_series(tmp_path / "b", atlas=ATLASES / atlas)[0].regions):
        assert (len(regions), regions["name"][0]) == (116, first)
        np.testing.assert_allclose(regions["x"][0], x, atol=0.01)


def test_repeated_region_names_still_give_each_edge_its_own(tmp_path):
    atlas = ATLASES / "dosenbach_2010.csv"
    names = pd.read_csv(atlas)["name"]
    series = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 160)), columns=names)
    series.to_csv(tmp_path / "a.csv", index=False)
    store, _ = imported(tmp_path / "o", tmp_path / "a.csv", "timeseries", atlas=atlas)
    assert store.traits["name"].nunique() == 160 * 159 // 2
    assert store.regions.loc[2, ["name", "network", "x"]].tolist() == [
        "aPFC#2",
        "fronto-parietal",
        -29,
    ]
