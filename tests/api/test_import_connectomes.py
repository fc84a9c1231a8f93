import gzip
import logging
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.io import savemat

import daskgwas
from daskgwas.cli.main import main
from daskgwas.errors import InputError
from daskgwas.pipelines.imports import connectome_import
from daskgwas.stores.traits import TraitStore
from daskgwas.study import limits

NAMES = list("ABCDEF")
UPPER = np.triu_indices(6, 1)


def series(seed=0, n_times=40, n_regions=6):
    random = np.random.default_rng(seed)
    return random.normal(size=(n_times, n_regions)) + random.normal(size=(n_times, 1))


def matrix(seed=0):
    return np.corrcoef(series(seed).T)


def labelled(path, values, names=NAMES):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(values, columns=names).to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path


def values(store):
    return store.read(slice(None), slice(None))


def assert_edges(store, *matrices):
    np.testing.assert_allclose(values(store), [each[UPPER] for each in matrices], atol=1e-6)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.fixture
def run(tmp_path, folder, caplog):
    caplog.set_level(logging.INFO, "daskgwas")

    def run(kind, paths=folder, **options):
        out = tmp_path / "edges.zarr"
        return TraitStore(
            daskgwas.import_connectomes(paths, kind=kind, out=out, force=True, **options)
        )

    return run


def frame(values):
    return pd.DataFrame(values, columns=NAMES)


def save_matlab_73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["signals"] = array.T
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_codes(path, values, mark):
    header = "\t".join(f"{mark}{2001 + 10 * index**2}" for index in range(6))
    np.savetxt(path, values, delimiter="\t", header=header, comments="", newline="\r\n")


LABELLED_SERIES = {
    "a.tsv": labelled,
    "b.1D": lambda path, x: save_codes(path, x, "#"),
    "codes.txt": lambda path, x: save_codes(path, x, ""),
    "index.csv": lambda path, x: frame(x).to_csv(path),
    "rows.csv": lambda path, x: frame(x).T.to_csv(path),
    "bare_rows.csv": lambda path, x: frame(x).T.to_csv(path, header=False),
    "time.csv": lambda path, x: (
        frame(x).set_axis(np.arange(len(x)) * 0.8).rename_axis("time").to_csv(path)
    ),
    "german.csv": lambda path, x: frame(x).to_csv(path, sep=";", decimal=",", index=False),
    "utf16.txt": lambda path, x: frame(x).to_csv(path, sep="\t", index=False, encoding="utf-16"),
    "r.txt": lambda path, x: (
        frame(x).set_axis(range(1, len(x) + 1)).to_csv(path, sep=" ", index_label=False, quoting=2)
    ),
    "numpy.txt": lambda path, x: np.savetxt(path, x, header=" ".join(NAMES)),
    "packed.tsv.gz": labelled,
}
BARE_SERIES = {
    "a.npy": np.save,
    "a.npz": lambda path, x: np.savez(path, signals=x, tr=2.0),
    "a.mat": lambda path, x: savemat(path, {"ROISignals": x, "TR": 2}),
    "v73.mat": save_matlab_73,
    "a.txt": lambda path, x: np.savetxt(path, x, header="made by: a program of ours"),
    "pandas.csv": lambda path, x: pd.DataFrame(x).to_csv(path),
    "header.csv": lambda path, x: pd.DataFrame(x).to_csv(path, index=False),
}


@pytest.mark.parametrize("n_times", [5, 40])
@pytest.mark.parametrize("name", LABELLED_SERIES)
def test_labels_show_which_axis_holds_the_regions(run, folder, name, n_times):
    LABELLED_SERIES[name](folder / name, series(n_times=n_times))
    store = run("timeseries")
    assert_edges(store, np.corrcoef(series(n_times=n_times).T))
    assert store.observations["time_points"].tolist() == [n_times]
    assert set(store.traits["kind"]) == {"correlation"}


@pytest.mark.parametrize("name", BARE_SERIES)
def test_without_labels_the_axis_is_asked_for(run, folder, name):
    BARE_SERIES[name](folder / name, series())
    with pytest.raises(InputError, match="--regions-in"):
        run("timeseries")
    assert_edges(run("timeseries", regions_in="columns"), matrix())


def test_the_atlas_or_the_constant_axis_shows_the_regions(run, folder):
    np.save(folder / "a.npy", series().T)
    assert_edges(run("timeseries", atlas=pd.DataFrame({"name": NAMES})), matrix())
    np.save(folder / "b.npy", series(1, n_times=30).T)
    assert_edges(run("timeseries"), matrix(), np.corrcoef(series(1, n_times=30).T))


@pytest.mark.parametrize("options", [{}, {"regions_in": "columns"}])
def test_a_lost_region_is_not_mistaken_for_a_short_scan(run, folder, options):
    for name, n_regions in (("a", 47), ("b", 47), ("odd", 46)):
        np.save(folder / name, series(n_times=100, n_regions=n_regions))
    with pytest.raises(InputError, match=r"46 .*odd\.npy"):
        run("timeseries", **options)


def test_regions_are_aligned_by_label_and_uncovered_ones_are_missing(run, folder, caplog):
    order = [4, 2, 0, 5, 1]
    labelled(folder / "a.tsv", series())
    labelled(folder / "b.tsv", series()[:, order], [NAMES[index] for index in order])
    for name, filler in (("c", 0), ("d", np.nan), ("e", 7.1)):
        labelled(folder / f"{name}.tsv", np.where(np.arange(6) == 3, filler, series()))
    without = matrix()
    without[3] = without[:, 3] = np.nan
    assert_edges(run("timeseries"), matrix(), *[without] * 4)
    assert "by region: D (4)" in caplog.text
    assert "by person: b (1), c (1)" in caplog.text


def test_censored_time_points_are_left_out_and_counted(run, folder, caplog):
    labelled(folder / "a.tsv", np.insert(series(), [0, 9], [[np.nan], [0]], axis=0))
    assert_edges(run("timeseries"), matrix())
    assert "leaving out 2" in caplog.text


def test_a_perfect_correlation_is_missing_not_infinite(run, folder, caplog):
    labelled(folder / "a.tsv", series()[:, [0, 0, 2, 3, 4, 5]])
    assert np.isnan(values(run("timeseries"))[0]).tolist() == [True] + [False] * 14
    assert "perfect" in caplog.text


def test_partial_correlation_matches_scikit_learn_with_few_time_points(run, folder):
    from sklearn.covariance import ledoit_wolf

    signals = series(n_times=5)
    labelled(folder / "a.tsv", signals * [1, 10, 100, 1, 1, 1] + 500)
    precision = np.linalg.inv(ledoit_wolf((signals - signals.mean(0)) / signals.std(0))[0])
    scale = np.sqrt(np.diag(precision))
    store = run("timeseries", measure="partial")
    assert_edges(store, -precision / np.outer(scale, scale))
    assert store.provenance["measure"] == "partial"
    assert store.provenance["scanned_as"] == "fisher-z"


def test_every_bad_file_is_listed_at_once_and_the_old_store_survives(run, folder, tmp_path):
    text = labelled(folder / "good.tsv", series()).read_text()
    before = run("timeseries").fingerprint
    (folder / "cut.tsv").write_text(text[:-50])
    (folder / "empty.tsv").write_text("")
    (folder / "packed.tsv.gz").write_bytes(gzip.compress(text.encode())[:-30])
    (folder / "word.tsv").write_text(text + "1\t2\toops\t4\t5\t6\n")
    labelled(folder / "flat.tsv", np.zeros((9, 6)))
    for name in ("a.npy", "a.npz", "a.mat"):
        BARE_SERIES[name](whole := tmp_path / name, series())
        (folder / f"short_{name[2:]}{name[1:]}").write_bytes(whole.read_bytes()[:300])
    with pytest.raises(InputError, match="8 of 9 files") as error:
        run("timeseries")
    assert "cut.tsv, line 41" in str(error.value)
    assert "word.tsv, line 42: 'oops'" in str(error.value)
    assert TraitStore(tmp_path / "edges.zarr").fingerprint == before
    assert run("timeseries", skip_bad=True).fingerprint == before
    assert not list(tmp_path.glob(".*.new"))


MATRICES = {
    "full.npy": np.save,
    "upper.csv": lambda path, x: np.savetxt(path, np.triu(x), delimiter=","),
    "lower.txt": lambda path, x: np.savetxt(path, np.tril(x), newline=" \n"),
    "blank.tsv": lambda path, x: frame(np.where(np.tri(6), x, np.nan)).to_csv(path, sep="\t"),
    "relmat.tsv": lambda path, x: (
        frame(x).set_axis(pd.Index(NAMES, name="Node")).to_csv(path, sep="\t")
    ),
    "shuffled.csv": lambda path, x: frame(x).set_axis(NAMES)[::-1].to_csv(path),
    "pandas.csv": lambda path, x: pd.DataFrame(x).to_csv(path),
    "header.csv": lambda path, x: pd.DataFrame(x).to_csv(path, index=False),
}


@pytest.mark.parametrize("name", MATRICES)
def test_every_layout_of_a_matrix_gives_the_same_edges(run, folder, name):
    counts = np.round(100 * np.abs(matrix())).astype(int) * (1 - np.eye(6, dtype=int))
    counts[2] = counts[:, 2] = 0
    for content, kind in ((matrix(), "correlation"), (counts, "quantitative")):
        MATRICES[name](folder / name, content)
        store = run("matrix")
        assert_edges(store, content)
        assert set(store.traits["kind"]) == {kind}


def test_z_is_not_transformed_again_and_doubt_is_asked_about(run, folder):
    z = np.arctanh(matrix() - np.eye(6))
    np.save(folder / "a.npy", z + np.diag([np.inf] * 6))
    assert run("matrix").provenance["scanned_as"] == "stored"
    np.save(folder / "a.npy", z / 2)
    with pytest.raises(InputError, match="--values"):
        run("matrix")
    assert_edges(run("matrix", values="z"), z / 2)
    np.save(folder / "a.npy", z * 5)
    with pytest.raises(InputError, match="beyond 1"):
        run("matrix", values="correlation")


def test_the_wrong_kind_and_asymmetry_are_refused(run, folder):
    np.save(folder / "a.npy", matrix())
    with pytest.raises(InputError, match="--kind matrix"):
        run("timeseries")
    np.save(folder / "a.npy", matrix() + 0.01 * np.eye(6, k=2))
    with pytest.raises(InputError, match="not symmetric: row 1, column 3"):
        run("matrix")


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("triangle", ["upper", "lower"])
@pytest.mark.parametrize("by", ["row", "column"])
def test_vectors_need_their_order(run, folder, triangle, by, diagonal):
    cells = [(a, b) if by == "row" else (b, a) for a in range(6) for b in range(6)]
    inside = [
        (r, c) for r, c in cells if (diagonal if r == c else (r < c) == (triangle == "upper"))
    ]
    np.savetxt(folder / "1000001_25750_2_0.txt", [[matrix()[cell] for cell in inside]])
    options = {"values": "correlation", "edge_order": f"{triangle}-by-{by}"}
    with pytest.raises(InputError, match="--with-diagonal" if diagonal else "--edge-order"):
        run("matrix", **(options if diagonal else {}))
    pattern = r"(?P<person>\d+)_25750_(?P<session>\d)"
    store = run("matrix", **options, with_diagonal=diagonal, id_pattern=pattern)
    assert_edges(store, matrix())
    assert store.observations.loc[0, ["person", "session"]].tolist() == ["1000001", "2"]


@pytest.mark.parametrize("n_people", [3, 6])
def test_stacks_have_people_first_or_last(run, folder, n_people):
    stack = np.array([matrix(seed) for seed in range(n_people)])
    ids = [f"0{seed}" for seed in range(n_people)]
    np.save(folder / "a.npy", stack)
    cells = np.array(ids, dtype=object)
    savemat(folder / "a.mat", {"Z": np.moveaxis(stack, 0, 2), "who": cells})
    for name, given in (("a.npy", ids), ("a.mat", "who")):
        store = run("matrix", folder / name, ids=given)
        assert_edges(store, *stack)
        assert store.observations["person"].tolist() == ids
    with pytest.raises(InputError, match="--ids"):
        run("matrix", folder / "a.npy")
    with pytest.raises(InputError, match="2 IDs"):
        run("matrix", folder / "a.npy", ids=ids[:2])


def test_a_pipeline_folder_is_chosen_from_by_entity(run, folder):
    for person, session, number in (("01", "A", 1), ("01", "A", 2), ("02", "B", 1)):
        start = f"sub-{person}/ses-{session}/func/sub-{person}_ses-{session}_task-rest_run-{number}"
        for ending in (
            "seg-X_timeseries",
            "seg-Y_timeseries",
            "motion",
            "desc-confounds_timeseries",
        ):
            labelled(folder / f"{start}_{ending}.tsv", series(number))
    with pytest.raises(InputError, match="seg: X, Y"):
        run("timeseries")
    with pytest.raises(InputError, match="Choose from: X, Y"):
        run("timeseries", select="seg=Z")
    store = run("timeseries", select="seg=X")
    assert_edges(store, matrix(1), matrix(2), matrix(1))
    assert store.observations.iloc[1, [0, 2, 3]].tolist() == ["sub-01", "ses-A", "2"]
    labelled(folder / "sub-01/ses-A/func/sub-01_ses-A_task-rest_seg-X_timeseries.tsv", series())
    with pytest.raises(InputError, match="run=none"):
        run("timeseries", select="seg=X")
    assert len(run("timeseries", select="seg=X,run=*").observations) == 3


def test_a_manifest_names_files_that_share_a_name(run, folder):
    for seed in (0, 1):
        labelled(folder / f"p{seed}" / "series.tsv", series(seed))
    with pytest.raises(InputError, match="same person"):
        run("timeseries")
    assert run("timeseries", id_pattern=r"(p\d)/series").observations["person"][1] == "p1"
    (folder / "list.csv").write_text(
        "Subject,visit,File\n007,bl,p1/series.tsv\n007,m24,p0/series.tsv"
    )
    store = run("timeseries", folder / "list.csv")
    assert_edges(store, matrix(1), matrix(0))
    assert store.observations["person"].tolist() == ["007", "007"]
    assert store.observations["session"].tolist() == ["bl", "m24"]


def test_an_atlas_is_matched_by_code_and_checked(run, folder, tmp_path):
    codes = [2001, 2002, 2101, 2102, 3001, 4001]
    atlas = pd.DataFrame({"index": [0, *codes], "name": ["Background", *NAMES]})
    atlas = atlas.assign(network=["", *"uuuvvv"], x=range(7), y=0, z=0)
    atlas.to_csv(tmp_path / "atlas.csv", index=False)
    labelled(folder / "a.tsv", series()[:, ::-1], [f"#{code}" for code in codes[::-1]])
    store = run("timeseries", atlas=tmp_path / "atlas.csv")
    assert_edges(store, matrix())
    assert store.regions.iloc[3].tolist() == ["D", "2102", "v", 4, 0, 0]
    assert store.traits.iloc[6].tolist() == ["B--D", "correlation", 1, 3]
    with pytest.raises(InputError, match="lacks: 4001"):
        run("timeseries", atlas=atlas[:-1])
    np.save(tmp_path / "m.npy", matrix())
    with pytest.raises(InputError, match="has 5 regions and"):
        run("matrix", tmp_path / "m.npy", atlas=atlas[:-1])


def test_an_interrupted_import_resumes_without_reading_twice(run, folder, tmp_path, monkeypatch):
    labelled(folder / "a.tsv", series())

    def stop(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(connectome_import, "edges_of", stop)
        run("timeseries")
    with pytest.raises(InputError, match="unfinished"):
        values(TraitStore(tmp_path / "edges.zarr"))
    monkeypatch.setattr(connectome_import, "survey_files", None)
    assert_edges(run("timeseries"), matrix())


def test_another_process_can_finish_the_pipeline(run, folder, monkeypatch):
    def run_copies(pipeline, *settings):
        while stage := next((s for s in copied(pipeline)() if s.pending()), None):
            copied(stage).run_task(stage.pending()[0])
        return True

    def copied(thing):
        return pickle.loads(pickle.dumps(thing))

    np.save(folder / "a.npy", [matrix(seed % 3) for seed in range(70)])
    monkeypatch.setattr("daskgwas.api.import_connectomes.run_pipeline", run_copies)
    assert_edges(run("matrix", ids=range(70)), *[matrix(seed % 3) for seed in range(70)])


def test_too_many_edges_are_refused(run, folder, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "traits", (14, ""))
    np.save(folder / "a.npy", matrix())
    with pytest.raises(InputError, match="15 traits, and the limit is 14"):
        run("matrix")


def test_the_command_overwrites_nothing_unasked(folder, tmp_path):
    labelled(folder / "a.tsv", series())
    command = ["import-connectomes", str(folder), "--kind", "timeseries", "--out"]
    outs = [[tmp_path / "o"], [tmp_path / "o"], [folder, "--force"]]
    results = [CliRunner().invoke(main, [*command, *map(str, out)]) for out in outs]
    assert [result.exit_code for result in results] == [0, 2, 2]
    assert (folder / "a.tsv").exists()
