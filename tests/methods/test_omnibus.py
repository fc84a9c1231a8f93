"""omnibus and mostest, from the scan's inputs to its columns."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, norm, rankdata

import daskgwas
from daskgwas.errors import InputError
from daskgwas.methods.analysis import Analysis
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis, residualise
from daskgwas.models.genotypes import Genotypes
from daskgwas.nulls.candidates import candidate_statistics
from daskgwas.nulls.sets.chains import moving_null
from daskgwas.nulls.sets.draws import SetDraws, SetNull
from daskgwas.options.methods import MethodOptions
from daskgwas.simulation import traits as simulated
from daskgwas.stores import study as study_store
from daskgwas.stores.traits import write_trait_store
from daskgwas.study.connectomes.edges import edge_table

N = 120
QUICK = {"max_draws": 20_000, "refine": 0, "workers": 1, "allow_relatives": True}


def make_study(n_variants, n_traits=12, seed=0):
    """The traits share a strong factor, which hides an effect on one of them from aSPU."""
    rng = np.random.default_rng(seed)
    index = pd.Index(simulated.sample_ids(N), name="IID")
    covariates = pd.DataFrame({"age": rng.normal(60, 9, N), "site": np.arange(N) % 2}, index)
    values = rng.standard_t(6, (N, n_traits)) + 3 * rng.normal(size=(N, 1))
    values += covariates.to_numpy() @ rng.normal(0, 0.2, (2, n_traits))
    calls = rng.binomial(2, rng.uniform(0.2, 0.5, n_variants), (N, n_variants)).astype(float)
    return {
        "genotypes": pd.DataFrame(calls, index).add_prefix("snp"),
        "traits": pd.DataFrame(values, index).add_prefix("trait"),
        "covariates": covariates,
    }


def planted_study():
    study = make_study(12)
    study["traits"]["trait3"] -= 1.5 * study["genotypes"]["snp0"]
    return study


def basis_of(study):
    return orthonormal_basis(np.column_stack([np.ones(N), study["covariates"]]))


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    options = QUICK | {"max_draws": None, "test": ["omnibus", "pom-aspu", "mostest"]}
    return daskgwas.scan(**planted_study(), out=tmp_path_factory.mktemp("scan") / "out", **options)


def test_omnibus_finds_an_effect_against_the_correlation_and_names_its_panel(result):
    first = result.isel(variants=0)
    assert first["omnibus_null"].item().endswith("-tail")
    assert first["omnibus_p"] < 1e-3 * first["pom_aspu_p"]
    assert first["omnibus_log10_se"] < 0.3
    assert not first["omnibus_bound"]
    assert first["omnibus_panel"] == "partial"
    assert first["omnibus_gamma"].item() in ("4", "inf")


def test_explain_names_the_panel_and_the_trait_behind_it(result, tmp_path):
    explanation = daskgwas.explain(result, "snp0", tmp_path / "out", permutations=100)
    assert "on the partial panel won" in repr(explanation)
    assert "The largest shares: trait3 (score -" in repr(explanation)
    winners = explanation.powers[explanation.powers["winner"]].set_index("test")
    assert winners.index.tolist() == ["omnibus", "pom-aspu"]
    assert winners.at["omnibus", "panel"] == "partial"
    tables = dict(list(pd.read_csv(tmp_path / "out" / "panel.tsv", sep="\t").groupby("test")))
    for table in tables.values():
        assert table["trait"].iloc[0] == "trait3"
        assert table["share"].sum() == pytest.approx(1, abs=1e-4)
    squares = (tables["mostest"]["score"] ** 2).sum()
    assert squares == pytest.approx(result["mostest_stat"].values[0], rel=1e-4)


def test_with_one_trait_omnibus_is_pom_aspu():
    result = daskgwas.scan(**make_study(20, 1), test=["omnibus", "pom-aspu", "mostest"], **QUICK)
    np.testing.assert_array_equal(result["omnibus_p"], result["pom_aspu_p"])
    assert set(result["omnibus_panel"].values) == {"traits"}
    assert np.isfinite(result["mostest_p"]).all()


@pytest.mark.parametrize("n_traits", [12, 300])
def test_both_hold_their_level_with_missing_values_binary_traits_and_a_noisy_site(n_traits):
    study, rng = make_study(6000, n_traits), np.random.default_rng(1)
    traits = study["traits"].mul(1 + study["covariates"]["site"], axis=0)
    traits["trait0"] = 1.0 * (traits["trait0"] > traits["trait0"].quantile(0.7))
    study["traits"] = traits.mask(rng.random(traits.shape) < 0.05)
    result = daskgwas.scan(**study, test=["omnibus", "mostest"], binary_traits="trait0", **QUICK)
    for p in (result["omnibus_p"].values, result["mostest_p"].values):
        assert chi2.isf(np.median(p), 1) / chi2.median(1) == pytest.approx(1, abs=0.1)
        assert np.mean(p < 0.01) == pytest.approx(0.01, abs=0.004)


@pytest.mark.parametrize("n_traits", [12, 300])
def test_mostest_is_the_plain_statistic(n_traits):
    study = make_study(200, n_traits)
    result, basis = daskgwas.scan(**study, test="mostest", **QUICK), basis_of(study)
    ranks = rankdata(residualise(study["traits"].to_numpy(), basis), axis=0)
    y = residualise(norm.ppf((ranks - 0.375) / (N + 0.25)), basis)
    g, df = residualise(study["genotypes"].to_numpy(), basis), N - 3
    z = np.sqrt(df) * np.corrcoef(g.T, y.T)[:200, 200:]
    values, axes = np.linalg.eigh(np.corrcoef(y.T))
    expected = ((z @ axes) ** 2 / values.clip(values[-min(n_traits, df // 5)])).sum(axis=1)
    np.testing.assert_allclose(result["mostest_stat"], expected, rtol=1e-4)
    assert np.corrcoef(rankdata(-result["mostest_p"]), rankdata(expected))[0, 1] > 0.995


@pytest.mark.parametrize("connectome", [False, True])
def test_tiles_on_disk_give_the_statistics_of_the_whole(connectome, tmp_path, monkeypatch):
    study, regions = make_study(10, 190), simulated.region_table(20)
    values, pairs = study["traits"].to_numpy(), None
    if connectome:
        edges, people = edge_table(regions, "correlation"), study["traits"].index
        values = simulated.connectomes(np.random.default_rng(0), regions, np.arange(N))
        values, pairs = values.astype(np.float32), edges[["region_a", "region_b"]].to_numpy()
        study["traits"] = tmp_path / "edges.zarr"
        write_trait_store(study["traits"], values, people.to_frame(name="person"), edges, regions)
    seen, original = [], Analysis.score

    def recording(self, block):
        seen.append((original(self, block), self))
        return seen[-1][0]

    monkeypatch.setattr(study_store, "_TILE_VALUES", 1)
    monkeypatch.setattr(Analysis, "score", recording)
    daskgwas.scan(**study, test="omnibus", **QUICK)
    ((scored, tiled),) = seen
    assert len(tiled.tiles["traits"]) == 3

    kinds = np.full(190, "correlation" if connectome else "quantitative")
    tile = TraitTile(values.astype(float), kinds, basis_of(study), regions=pairs)
    whole = Analysis.in_memory(tile, MethodOptions(test=("omnibus",)))
    residuals = whole.block(Genotypes(study["genotypes"].to_numpy().T)).residuals("pom")
    expected = candidate_statistics(residuals.unit, whole.panels("pom"))
    np.testing.assert_allclose(scored.statistics["pom"], expected, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize("gammas", [(1.0, 2.0, np.inf), (2.0, 3.0)])
def test_a_sets_panels_have_the_statistics_of_each_alone_along_a_chain(gammas):
    rng, basis = np.random.default_rng(0), orthonormal_basis(np.ones((30, 1)))
    wide = [residualise(rng.normal(size=(30, width)), basis) for width in (5, 3, 4, 3)]
    wide = [tile.astype(np.float32) for tile in wide]
    panels = [(wide[:1], gammas), (wide[1:2], (2.0,)), (wide[2:], (1.0, 4.0))]
    vectors = residualise(rng.normal(size=(30, 4)), basis).T
    norms = np.linalg.norm(vectors, axis=1)

    def draws(chosen, n_traits):
        null = SetNull.of_panels(chosen, n_traits, basis, gammas)
        return SetDraws(null, vectors / norms[:, None], norms)

    walk = moving_null(draws(panels, 5))
    chains = walk.chains(walk.draw(6, rng), np.array(-1.0), rng)
    states, statistics, n_made = chains.walk(1, 3, 4, rng)
    assert (n_made == 3).all()
    expected = np.hstack([draws([each], 7).statistics(states) for each in panels])
    np.testing.assert_allclose(walk.statistics(states), expected, rtol=1e-6)
    # Chains add their changes in float32.
    np.testing.assert_allclose(statistics, expected, atol=1e-6 * expected.max())


def test_omnibus_of_sets_finds_the_gene_that_pom_aspu_misses():
    sets = pd.DataFrame({"set_id": np.repeat(["a", "b", "c"], 4)})
    sets["variant_id"] = [f"snp{number}" for number in range(12)]
    options = {"test": ["omnibus", "pom-aspu"], "workers": 1}
    result = daskgwas.scan_sets(**planted_study(), sets=sets, allow_relatives=True, **options)
    p, plain = result["omnibus_p"].values, result["pom_aspu_p"].values
    assert p[0] < plain[0] / 100
    assert not result["omnibus_bound"].values[0]
    assert result["omnibus_panel"].values[0] in ("partial", "whitened")
    assert (p[1:] > 1e-3).all()


@pytest.mark.parametrize("test", ["omnibus", "mostest"])
def test_the_papers_nulls_are_refused(test):
    with pytest.raises(InputError, match="Use --null permutation"):
        daskgwas.scan(**make_study(3), test=test, null="paper-permutation")
