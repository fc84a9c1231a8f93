import io
import json

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import stats

import daskgwas
from daskgwas import InputError
from daskgwas.reporting.associations import Associations, inflation
from daskgwas.reporting.figures import brain_outline, connectome, genome, traits


def scan_of(neglog10p, positions=None, bound=None):
    n = len(neglog10p)
    positions = np.arange(1, n + 1) if positions is None else positions
    bound = np.zeros(n, bool) if bound is None else bound
    frequency = np.linspace(0.02, 0.5, n)
    chromosomes = (np.arange(n) >= n // 2).astype(int)
    return Associations(
        "t", ["1", "X"], chromosomes, positions, frequency, neglog10p, bound, neglog10p
    )


def heights(axes):
    """Return the heights of the filled points and of the open ones."""
    points = [c for c in axes.collections if type(c).__name__ == "PathCollection"]
    return [
        np.concatenate(
            [c.get_offsets()[:, 1] for c in points if bool(len(c.get_facecolor())) == filled]
        )
        for filled in (True, False)
    ]


def test_lambda_is_the_median_chi_square_over_its_expectation():
    chi2 = 1.3 * stats.chi2.ppf((np.arange(1001) + 0.5) / 1001, 1)
    assert inflation(-np.log10(stats.chi2.sf(chi2, 1))) == pytest.approx(1.3)
    assert np.isfinite(inflation(np.array([900.0])))


def test_a_thinned_manhattan_plot_keeps_every_peak_and_tells_bounds_apart():
    values = -np.log10(np.random.default_rng(0).random(1_000_000))
    peaks = np.arange(20) * 50_000
    values[peaks] = 10 + np.arange(20)
    bound = np.isin(np.arange(len(values)), peaks[:5])
    estimates, bounds = heights(genome.manhattan(scan_of(values, bound=bound), 5e-8, {}).axes[0])
    assert len(estimates) < 50_000
    assert sorted(bounds) == list(range(10, 15))
    assert sorted(estimates[estimates >= 10]) == list(range(15, 30))


def test_uniform_p_values_lie_on_the_diagonal_of_the_qq_plot():
    values = -np.log10((np.arange(100_000) + 0.5) / 100_000)
    points = genome.qq(scan_of(values)).axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(points[:, 0], points[:, 1])
    assert points[:, 1].max() == values.max() and len(points) < 2000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "scan",
    [scan_of(np.full(3, np.nan)), scan_of(np.ones(1)), scan_of(np.ones(3), np.zeros(3, int))],
)
def test_scans_with_nothing_to_place_still_draw(scan):
    for figure in (genome.manhattan(scan, 5e-8, {0: "$x^$"}), genome.qq(scan)):
        figure.savefig(io.BytesIO(), dpi=30)
        assert np.isfinite(figure.axes[0].get_ylim()).all()


def test_edges_go_on_a_circle_without_coordinates():
    regions = pd.DataFrame({"name": list("abcd"), "x": np.nan, "y": np.nan, "z": np.nan})
    edges = pd.DataFrame({"a": [0, 0], "b": [2, 3], "z": [3.0, -4.0]})
    axes = connectome.strongest_edges(edges, regions, "title").axes[0]
    assert len(axes.patches) == 2 and {text.get_text() for text in axes.texts} == set("acd")


def test_the_brains_outline_is_kept_and_a_damaged_copy_is_replaced(tmp_path, monkeypatch):
    pytest.importorskip("nilearn")
    monkeypatch.setattr(matplotlib, "get_cachedir", lambda: tmp_path)
    load = brain_outline.brain_views.__wrapped__
    traced = json.loads(json.dumps(load()))
    assert set(traced) == set("xyz") and all(view["lines"] for view in traced.values())
    monkeypatch.setattr(brain_outline, "_trace", lambda: {"traced": "again"})
    assert load() == traced
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:1000])
    assert load() == json.loads(file.read_text()) == {"traced": "again"}


def test_long_labels_are_whole_and_inside_their_figures():
    names = [f"7Networks_{side}H_DorsAttn_PrecentralVentral_{n}" for side in "LR" for n in (1, 2)]
    networks = ["Cingulo-opercular task control", "Sensory/somatomotor mouth"]
    regions = pd.DataFrame({"name": names, "network": networks * 2})
    edges = pd.DataFrame({"a": [0, 1], "b": [2, 3], "z": [3.0, -4.0]})
    edge = f"{names[0]}--{names[2]}"
    table = pd.DataFrame({"trait": [edge], "significant": True, "region": names[0], "score": 2})
    table = table.assign(beta=1.0, standard_error=0.5, trait_sd=1.0, df=50, network=networks[0])
    pairs = table.assign(network_a=networks[0], network_b=networks[1], mean_z=1.0)
    values = dict.fromkeys([edge + end for end in "abcd"], np.arange(9.0))
    figures = [
        (traits.effects(table, "rs1", "A"), edge),
        (traits.by_genotype(values, np.arange(9) % 3, ("A", "G"), "rs1"), edge),
        (connectome.circle(edges, regions, "rs1"), names[3]),
        (connectome.region_summary(table, "rs1"), f"{names[0]} ({networks[0]})"),
        (connectome.matrices(np.eye(4), regions, pairs, "rs1"), networks[0]),
        (connectome.matrices(np.eye(4), regions[["name"]], None, "rs1"), names[3]),
    ]
    for figure, name in figures:
        figure.savefig(io.BytesIO(), dpi=figure.dpi)
        texts = {text: "".join(text.get_text().split()) for text in figure.findobj(Text)}
        labels = [text for text, shown in texts.items() if name.replace(" ", "") in shown]
        assert labels and not any("…" in shown for shown in texts.values())
        for label in labels:
            assert all(
                figure.bbox.contains(*point) for point in label.get_window_extent().corners()
            )


def test_plot_returns_figures_and_leaves_the_users_settings(example, connectome_result):
    before = dict(matplotlib.rcParams)
    figure = daskgwas.plot(connectome_result, "locus", genes=example.genes)
    # The planted variant shares its bound with neighbours in LD, any of which may rank first.
    result = daskgwas.open_result(connectome_result)
    ranks = pd.Series(result["pom_daspu_rank_score"].values, result["variant_id"].values)
    assert example.planted_variant in ranks.nlargest(3).index
    assert [text.get_text() for text in figure.axes[0].texts] == [ranks.idxmax()]
    assert any(text.get_text().startswith("GENE") for text in figure.axes[1].texts)
    assert figure._repr_png_().startswith(b"\x89PNG")
    z = daskgwas.plot(connectome_result, "matrix").axes[0].images[0].get_array()
    assert z[-3:, -3:].min() > 4
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("kind", "variant", "message"),
    [
        ("manhatan", None, "Did you mean 'manhattan'"),
        ("matrix", None, "traits that are edges"),
        ("locus", "rs5", "no known position"),
    ],
)
def test_a_plot_that_does_not_apply_is_refused(table_study, kind, variant, message):
    with pytest.raises(InputError, match=message):
        daskgwas.plot(table_study.result, kind, variant=variant)
