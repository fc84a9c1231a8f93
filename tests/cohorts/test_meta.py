import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import daskgwas
from daskgwas import InputError
from daskgwas.cli.main import main
from daskgwas.methods.cohorts.closed_forms import CLOSED_FORMS
from daskgwas.pipelines.meta import joining
from daskgwas.stores.result import ResultStore

pytestmark = pytest.mark.xdist_group("cohorts")
QUICK = {"test": "manova", "workers": 1}


def rows(result):
    return ResultStore(result).read().set_index("variant_id")


def test_a_score_store_holds_the_scores_and_nothing_of_the_people(sites, tmp_path, caplog):
    caplog.set_level("INFO")
    site = sites[0]
    store = site.scores(tmp_path, test="manova")
    files = [path for path in store.rglob("*") if path.is_file()]
    assert "will take about 0.1 MB" in caplog.text and sum(f.stat().st_size for f in files) < 1e5
    assert not any(
        b"person" in f.read_bytes() or str(tmp_path).encode() in f.read_bytes() for f in files
    )
    scores, study = (
        xr.open_zarr(store, group=group, consolidated=False) for group in (None, "study")
    )
    assert len(site.traits) not in [*scores.sizes.values(), *study.sizes.values()]

    design = np.column_stack([np.ones(len(site.traits)), site.covariates])
    x, g = (
        v - design @ np.linalg.lstsq(design, v)[0] for v in (site.traits.to_numpy(), site.calls.T)
    )
    factor = study["factor"].values
    expected = (g / np.linalg.norm(g, axis=0)).T @ (x / x.std(axis=0))
    np.testing.assert_allclose(scores["coordinates"].values @ factor, expected, atol=1e-4)
    np.testing.assert_allclose(factor.T @ factor / len(x), np.corrcoef(x.T), atol=1e-10)
    with pytest.raises(InputError, match="--force"):
        daskgwas.export(tmp_path / "result", store, format="scores")


def test_a_lone_carriers_traits_stay_out_of_the_store(sites, tmp_path):
    site = sites[2].take(np.arange(20))
    site.calls[:3] = 0
    site.calls[0, 7], site.calls[1, 7], site.calls[2, :3] = 1, 2, 1
    scores = xr.open_zarr(site.scores(tmp_path, test="manova", no_qc=True), consolidated=False)
    assert scores["status"].values[:3].tolist() == ["too_few_carriers"] * 2 + ["ok"]
    assert scores["coordinates"].values[:3].any(axis=1).tolist() == [False, False, True]


def test_meta_warns_that_a_site_permuted_within_groups(sites, tmp_path, caplog):
    site = sites[2].take(np.arange(5))
    site = replace(site, covariates=site.covariates.assign(scanner=np.arange(160) % 2))
    store = site.scores(tmp_path, test="manova", permute_within="scanner")
    caplog.clear()
    daskgwas.meta(store, **QUICK)
    assert "a meta-analysis cannot honour" in caplog.text


def test_one_store_gives_the_closed_forms_and_the_effects_of_its_scan(sites, tmp_path):
    tests = sorted(CLOSED_FORMS.keys() - {"pom-score"})
    daskgwas.meta(sites[0].scores(tmp_path, test=tests), tmp_path / "meta", test=tests, workers=1)
    scan, meta = rows(tmp_path / "result"), rows(tmp_path / "meta")
    assert meta.index.equals(scan.index)
    for test in tests:
        column = test.replace("-", "_") + "_neglog10p"
        # These scale a statistic by the number of people in a scan, and here by the df.
        tolerance = 0.01 if test in ("gee-score", "gee-uminp", "usat") else 1e-3
        np.testing.assert_allclose(
            meta[column], scan[column], rtol=tolerance, atol=1e-3, err_msg=test
        )
    for scale in ("none", "unit"):
        ours, theirs = (
            daskgwas.effects(tmp_path / name, scale=scale) for name in ("meta", "result")
        )
        for name in ("beta", "standard_error", "n"):
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("related", [False, True])
def test_one_store_reproduces_its_scan_within_the_errors(sites, tmp_path, related):
    site, rng = sites[0], np.random.default_rng(2)
    # Noise that only whitening exposes, so that the panels' weights are not those of the traits.
    noise = rng.normal(size=(300, 6)) * np.resize([15, 0, 0], (300, 1))
    site = replace(site, traits=site.traits + noise + rng.normal(0, 40, (300, 1)))
    options = {"test": "omnibus,pom-aspu", "min_draws": 20_000, "max_draws": 20_000, "refine": 0}
    ids = site.traits.index
    kinship = pd.DataFrame({"ID1": ids[::2], "ID2": ids[1::2], "Kinship": 0.25})
    model = {"mixed_model": True, "kinship": kinship, "allow_relatives": False} if related else {}
    daskgwas.meta(
        site.scores(tmp_path, **options, **model), tmp_path / "meta", workers=1, **options
    )
    scan, meta = rows(tmp_path / "result"), rows(tmp_path / "meta")
    for name in ("omnibus", "pom_aspu"):
        errors = np.hypot(scan[f"{name}_log10_se"], meta[f"{name}_log10_se"])
        differences = (meta[f"{name}_neglog10p"] - scan[f"{name}_neglog10p"]).abs()
        assert (differences <= 4 * errors)[~scan[f"{name}_bound"]].mean() > 0.99, name


def test_panels_weights_stay_out_of_a_store_where_they_would_single_out_people(
    sites, tmp_path, caplog
):
    caplog.set_level("INFO")
    rng, own = np.random.default_rng(3), []
    # The sites have 298 and 238 degrees of freedom.
    for name, site in zip("ab", sites, strict=False):
        traits = pd.DataFrame(rng.normal(size=(len(site.traits), 25)), site.traits.index)
        wide = replace(site.take(np.arange(30)), traits=traits.add_prefix("t"))
        own.append(wide.scores(tmp_path / name, test="omnibus"))
    studies = [xr.open_zarr(store, group="study", consolidated=False) for store in own]
    assert [dict(study.sizes) for study in studies] == [
        {"panel": 2, "axis": 75, "trait": 25},
        {"axis": 25, "trait": 25},
    ]
    assert caplog.text.count("leaves out the sample weights") == 1
    meta = daskgwas.meta(own, test="omnibus", max_draws=1000, refine=0, same_strand=True, workers=1)
    assert "lack their own sample weights at b," in caplog.text
    assert meta["omnibus_p"].notnull().all()


def test_every_variant_has_a_row_with_its_sites(sites, combined):
    table, hit = rows(combined), sites[0].hit
    assert list(table.index) == list(sites[0].variants["id"])
    plain = table[table["other_allele"] == "G"]
    assert (plain["sites"] == np.where(plain.index.isin(table.index[:100]), "a,b", "a,b,c")).all()
    assert set(plain["n"]) == {540, 700} and set(plain["n_sites"]) == {2, 3}
    pooled = np.hstack([site.calls for site in sites]).mean(axis=1) / 2
    everywhere = (table["n_sites"] == 3).to_numpy()
    np.testing.assert_allclose(table["effect_allele_frequency"][everywhere], pooled[everywhere])
    doubtful = table[table["status"] != "ok"]
    assert set(doubtful["status"]) == {"ambiguous_strand"} and set(doubtful["other_allele"]) == {
        "T"
    }
    assert table["pom_aspu_neglog10p"].idxmax() == table["manova_neglog10p"].idxmax() == hit
    assert (
        table.loc[hit, "pom_aspu_neglog10p"] > 7.3
        and table.loc[hit, "pom_aspu_null"] == "sites-tail"
    )
    assert table.loc[hit, "heterogeneity_neglog10p"] < 2
    warnings = " ".join(f.text for f in ResultStore(combined).findings if f.warning)
    assert "c lacks 1 trait of 6: t5" in warnings and "--same-strand" in warnings


def test_null_variants_are_uniform_whichever_sites_have_them(sites, stores, tmp_path):
    rng, own = np.random.default_rng(1), []
    variants = pd.concat([sites[0].variants] * 5, ignore_index=True)
    variants = variants.assign(id=".", position=np.arange(1, 3001), other="G")
    for number, site in enumerate(sites[:2]):
        # More traits than people, where a Gaussian null is far too conservative.
        traits = pd.DataFrame(rng.normal(size=(40, 60)), site.traits.index[:40]).add_prefix("t")
        null = replace(
            site, calls=rng.binomial(2, 0.4, (3000, 40)), variants=variants, traits=traits
        )
        own.append(
            null.take(np.arange(1000 * number, 2000 + 1000 * number)).scores(tmp_path / f"{number}")
        )
    tests = "pom-aspu,omnibus,mostest"
    daskgwas.meta(own, tmp_path / "meta", test=tests, max_draws=20_000, refine=0, workers=1)
    table = rows(tmp_path / "meta")
    assert table["sites"].value_counts().to_dict() == {"0": 1000, "1": 1000, "0,1": 1000}
    for _, alike in table.groupby("sites"):
        for name in ("pom_aspu", "omnibus", "mostest"):
            assert stats.kstest(10 ** -alike[f"{name}_neglog10p"], "uniform").pvalue > 1e-3, name
    assert table["heterogeneity_neglog10p"].notna().equals(table["n_sites"] == 2)


def test_each_set_of_sites_has_its_own_small_p_values(sites, tmp_path):
    """With one trait, aSPU is the t test. Variant k is at the sites of the bits of k + 1."""
    own = []
    for number, site in enumerate(sites):
        calls = site.calls[[200] * 7]
        alone = replace(site.take(np.arange(4, 11)), calls=calls, traits=site.traits[["t0"]])
        held = np.flatnonzero(np.arange(1, 8) >> number & 1)
        own.append(alone.take(held).scores(tmp_path / f"{number}", test="minp"))
    daskgwas.meta(own, tmp_path / "meta", test="gee-aspu,minp", gammas="2", workers=1)
    table = rows(tmp_path / "meta")
    assert table["sites"].nunique() == 7 and (table["gee_aspu_null"] == "sites-tail").sum() > 3
    differences = (table["gee_aspu_neglog10p"] - table["minp_neglog10p"]).abs()
    assert (differences <= 4 * table["gee_aspu_log10_se"]).all()


def test_alleles_strands_orders_and_chunks_change_nothing(
    sites, stores, combined, tmp_path, monkeypatch
):
    monkeypatch.setattr("daskgwas.stores.scores._MOST_ROWS", 128)
    monkeypatch.setattr(joining, "_STRETCH", 64)
    monkeypatch.setattr(joining, "_MARKED", 16)
    changed = [stores[0], sites[1].disguised().scores(tmp_path / "b"), stores[2]]
    daskgwas.meta(changed, tmp_path / "meta", test="pom-aspu,manova", workers=1)
    ours, theirs = rows(tmp_path / "meta"), rows(combined)
    # The first site that is used names the alleles.
    naming = ["effect_allele", "other_allele", "effect_allele_frequency"]
    ours.loc[ours["sites"] == "b,c", naming] = theirs[naming]
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-4, atol=1e-4)
    ours, theirs = (
        daskgwas.effects(result, sites[0].hit) for result in (tmp_path / "meta", combined)
    )
    xr.testing.assert_allclose(ours, theirs, rtol=1e-4)


def test_alleles_strands_and_orders_leave_the_panels_weights_alone(sites, stores, tmp_path):
    site = sites[1].take(np.arange(0, 600, 10))
    one, other = (
        daskgwas.meta(
            [stores[0], own.scores(tmp_path / name, test="omnibus")],
            **QUICK | {"test": "omnibus", "min_sites": 2, "max_draws": 1000, "refine": 0},
        )["omnibus_p"]
        for name, own in (("plain", site), ("disguised", site.disguised()))
    )
    assert one.count() == 60
    np.testing.assert_allclose(one, other, atol=0.002)


def test_opposite_effects_cancel_and_are_heterogeneous(sites, stores, tmp_path):
    opposite = replace(sites[1], traits=-sites[1].traits).scores(tmp_path / "b")
    daskgwas.meta([stores[0], opposite], tmp_path / "meta", same_strand=True, **QUICK)
    table = rows(tmp_path / "meta")
    hit = table.loc[sites[0].hit]
    assert hit["manova_neglog10p"] < 2 and hit["heterogeneity_neglog10p"] > 8
    assert hit["heterogeneity_i2"] > 0.8 and set(table["status"]) == {"ok"}


def test_the_other_verbs_work_on_a_meta_analysis(sites, stores, combined, tmp_path):
    hit, genotypes = sites[0].hit, sites[1].disguised().files(tmp_path)["genotypes"]
    traits = daskgwas.explain(combined, hit, permutations=200).traits.sort_values("trait")
    assert (np.abs(traits["beta"] - 10 * sites[0].effects) < 3 * traits["standard_error"]).all()
    assert traits["n"].tolist() == [700] * 5 + [540] and traits["significant"].sum() == 2

    with pytest.raises(InputError, match="--genotypes"):
        daskgwas.loci(combined)
    loci = daskgwas.loci(combined, merge=True, genotypes=genotypes, test="manova", z_scores=True)
    assert (
        loci["variant_id"].tolist() == [hit]
        and loci.loc[0, "n_variants"] > loci.loc[0, "n_independent"]
    )
    page = daskgwas.report(combined, tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<strong>1</strong> locus" in page and "daskgwas meta" in page and "by distance" in page
    for format in ("tsv", "gwas-ssf"):
        daskgwas.export(
            combined, tmp_path / format, format=format, build="GRCh37" if format != "tsv" else None
        )
    assert "heterogeneity_p" in pd.read_csv(tmp_path / "tsv", sep="\t")


def test_a_run_resumes_and_its_stores_may_move_with_it(stores, tmp_path, monkeypatch):
    own = [
        str(shutil.copytree(store, tmp_path / "here" / name))
        for store, name in zip(stores, "abc", strict=True)
    ]
    out = tmp_path / "here" / "meta"
    command = [
        "meta",
        *own,
        "--out",
        str(out),
        "--max-draws",
        "1000",
        "--refine=0",
        "--min-sites",
        "3",
        "--workers",
        "1",
    ]
    with monkeypatch.context() as patch:
        patch.setattr("daskgwas.pipelines.scan.p_values.resampling_columns", lambda *_: 1 / 0)
        assert CliRunner().invoke(main, command).exit_code == 1
    scored = (out / "work" / "done" / "score" / "0.json").read_text()
    for file in out.glob("work/scratch/[js]*/*.npz"):
        file.write_bytes(b"torn")
    done = CliRunner().invoke(main, command)
    assert done.exit_code == 0 and "below --min-sites" in done.stdout, done.output
    assert (out / "work" / "done" / "score" / "0.json").read_text() == scored
    assert "already complete" in CliRunner().invoke(main, command).stderr
    moved = (tmp_path / "here").rename(tmp_path / "there") / "meta"
    assert daskgwas.effects(moved, "snp201")["beta"].notnull().all()
    shutil.rmtree(tmp_path / "there" / "b")
    with pytest.raises(InputError, match="is gone"):
        daskgwas.explain(moved, "snp201")


def test_what_cannot_be_combined_is_refused_with_the_cause(sites, stores, tmp_path):
    moved = replace(sites[1], variants=sites[1].variants.eval("position = position + 17"))
    for others, options, cause in [
        ([moved.scores(tmp_path / "moved", test="minp")], {}, "another genome build"),
        ([sites[1].scores(tmp_path / "rank", test="minp", scale="rank")], {}, "different scalings"),
        ([stores[0]], {}, "Give each site once"),
        ([sites[0].scores(tmp_path / "again", test="minp")], {}, "Give each site once"),
        ([stores[1].with_name("result")], {}, "--format scores"),
        ([], {"test": "pom-daspu"}, "needs people's data"),
        ([], {"min_sites": 2}, "Lower --min-sites"),
        ([], {"null": "gaussian"}, "does not apply"),
    ]:
        with pytest.raises(InputError, match=cause):
            daskgwas.meta([stores[0], *others], tmp_path / "meta", **QUICK | options)
        assert not (tmp_path / "meta").exists()
