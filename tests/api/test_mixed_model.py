import gzip

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from distributed import Client
from scipy.stats import chi2

import daskgwas
from daskgwas.errors import InputError
from daskgwas.models.genotype_matrices import standardised
from daskgwas.options.simulation import FamilyOptions
from daskgwas.options.study import StudyOptions
from daskgwas.pipelines.planning import preparation
from daskgwas.pipelines.relatedness import examination, kinship_search
from daskgwas.simulation.families import Families
from daskgwas.simulation.genotypes import write_plink
from daskgwas.stores.result import ResultStore
from daskgwas.study import limits
from tests.shared_files import DATA, needs_data

N = 160
PEOPLE = pd.Index([f"p{number}" for number in range(N)], name="IID")
FAMILIES = Families.of(N, FamilyOptions(identical_twins=0.3, siblings=0.45, heritability=0.7))
KINSHIP = FAMILIES.pairs.matrix(2 * FAMILIES.pairs.kinship, N).toarray()
QUICK = {"max_draws": 1000, "refine": 0, "workers": 1}


def unrelated_calls(rng, n_variants=4000):
    return rng.binomial(2, rng.uniform(0.15, 0.5, (n_variants, 1)), (n_variants, N)).astype(np.int8)


def write(folder, calls, traits):
    pd.DataFrame(traits, PEOPLE).add_prefix("t").to_csv(folder / "traits.tsv", sep="\t")
    genotypes = write_plink(folder / "g", [calls], list(PEOPLE))
    return {"genotypes": genotypes, "traits": folder / "traits.tsv"}


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    rng = np.random.default_rng(0)
    calls = FAMILIES.drop_genes(rng, unrelated_calls(rng))
    traits = FAMILIES.resemble(rng.normal(size=(N, 5)))
    traits[:, 0] += calls[0]
    return write(tmp_path_factory.mktemp("twins"), calls, traits)


@pytest.fixture(scope="module")
def scanned(twins):
    out, tests = twins["traits"].with_name("result"), "pom-aspu,manova,minp"
    options = twins | QUICK | {"out": out, "mixed_model": True, "pcs": 2, "test": tests}
    return daskgwas.scan(**options), options


def prepare(inputs, **options):
    return preparation.prepare_study(StudyOptions.take(inputs | options))


def inflation(p):
    return chi2.isf(np.nanmedian(p), 1) / chi2.isf(0.5, 1)


def write_gcta(prefix, matrix, ending, people=PEOPLE):
    rows, columns = np.tril_indices(len(matrix))
    values = matrix[rows, columns]
    prefix.with_suffix(".grm.id").write_text("".join(f"f\t{name}\n" for name in people))
    path, entries = prefix.with_suffix(ending), zip(rows, columns, values, strict=True)
    if ending == ".grm.bin":
        values.astype("<f4").tofile(path)
    elif ending == ".grm.sp":
        path.write_text("".join(f"{a}\t{b}\t{value}\n" for a, b, value in entries if value))
    else:
        lines = (f"{a + 1}\t{b + 1}\t999\t{value}\n" for a, b, value in entries)
        path.write_bytes(gzip.compress("".join(lines).encode()))
    return path


def test_a_twin_study_keeps_everyone_and_its_level(twins, scanned):
    with pytest.raises(InputError, match="--mixed-model to keep everyone"):
        prepare(twins)
    result, options = scanned
    assert (result["n"] == N).all()
    assert result["manova_neglog10p"].values.argmax() == 0
    for test in ("pom_aspu", "manova"):
        assert inflation(result[f"{test}_p"]) == pytest.approx(1, abs=0.15)
    texts = " ".join(finding.text for finding in ResultStore(options["out"]).findings)
    assert "24 pairs of identical twins" in texts and "duplicated sample" in texts
    assert "mixed model is that for families" in texts


def test_effects_explanations_and_exports_agree_and_use_the_model(scanned, tmp_path):
    result, _ = scanned
    effects = daskgwas.effects(result).load()
    assert float((effects["z"][1:] ** 2).mean()) == pytest.approx(1, abs=0.06)
    assert abs(effects["beta"][0, 0] - 1) < 3 * effects["standard_error"][0, 0]
    explanation = daskgwas.explain(result, "snp1", permutations=200)
    assert "mixed model" in repr(explanation)
    np.testing.assert_allclose(explanation.traits.sort_index()["z"], effects["z"][0], rtol=1e-5)
    daskgwas.export(result, tmp_path / "t3.tsv", trait="t3", workers=1)
    exported = pd.read_csv(tmp_path / "t3.tsv", sep="\t")["standard_error"]
    np.testing.assert_allclose(exported, effects["standard_error"][:, 3], rtol=1e-5)


def test_the_report_gives_the_model_and_the_components(scanned, tmp_path):
    daskgwas.report(scanned[0], tmp_path / "r.html", top=0)
    page = (tmp_path / "r.html").read_text()
    for text in ("A mixed model for families", "of variance followed kinship", "(24 pairs)"):
        assert text in page
    assert (tmp_path / "r_files/pcs.png").exists()
    daskgwas.export(scanned[0], tmp_path / "pcs.tsv", format="pcs")
    exported = pd.read_csv(tmp_path / "pcs.tsv", sep="\t", index_col="IID")
    design = ResultStore(scanned[1]["out"]).study.design
    np.testing.assert_allclose(exported.loc[PEOPLE, ["PC1", "PC2"]], design[:, 1:], atol=1e-6)


def test_a_rerun_reads_no_trait_and_estimates_nothing(scanned, monkeypatch):
    _, options = scanned
    assemble = preparation.assemble_cohort
    monkeypatch.setattr(preparation, "Examination", None)
    monkeypatch.setattr(preparation, "assemble_cohort", None)
    daskgwas.scan(**options)
    # A file that was only touched is read again, and the kinship still stands.
    monkeypatch.setattr(preparation, "assemble_cohort", assemble)
    options["traits"].touch()
    daskgwas.scan(**options)
    monkeypatch.undo()
    for flag, change in {
        "--pcs": {"pcs": 0},
        "--mixed-model": {"mixed_model": False, "allow_relatives": True},
    }.items():
        with pytest.raises(InputError, match=f"differs in {flag}"):
            daskgwas.scan(**options | change)


def test_a_rerun_notices_an_edited_table_or_list(tmp_path):
    rng = np.random.default_rng(1)
    inputs = write(tmp_path, unrelated_calls(rng, 20), rng.normal(size=(N, 3)))
    (listed := tmp_path / "list").write_text("t0\nt1\n")
    options = inputs | {"out": tmp_path / "r", "test": "manova", "trait_columns": f"@{listed}"}
    daskgwas.scan(**options)
    for path, old, new in ((listed, "t1", "t2"), (inputs["traits"], "\t0.1", "\t0.2")):
        text = path.read_text()
        path.write_text(text.replace(old, new))
        with pytest.raises(InputError, match="differs in the samples, traits"):
            daskgwas.scan(**options)
        path.write_text(text)


def test_without_relatives_the_result_is_the_ordinary_one(tmp_path):
    rng = np.random.default_rng(2)
    options = write(tmp_path, unrelated_calls(rng), rng.normal(size=(N, 3))) | QUICK
    options |= {"test": "pom-aspu,pom-lrt", "region": "1:1-50000000"}
    plain, mixed = (daskgwas.scan(**options, mixed_model=on) for on in (False, True))
    for column in ("pom_aspu_neglog10p", "pom_lrt_stat"):
        np.testing.assert_array_equal(plain[column], mixed[column])


def test_sets_hold_their_level_in_twins(twins):
    sets = pd.DataFrame({"set": np.arange(1, 901) // 3, "variant": np.arange(2, 902)})
    options = twins | QUICK | {"sets": sets.map(str).radd(["s", "snp"]), "test": "pom-aspu,ssu"}
    result = daskgwas.scan_sets(**options, mixed_model=True)
    for test in ("pom_aspu", "ssu"):
        assert float(result[f"{test}_p"].mean()) == pytest.approx(0.5, abs=0.05)
    with pytest.raises(InputError, match=r"lrt cannot allow for relatives.*--test score"):
        daskgwas.scan_sets(**options | {"test": "lrt"}, mixed_model=True)


@pytest.mark.parametrize(
    ("options", "instead"),
    [
        ({"test": "pom-lrt"}, "gee-score"),
        ({"test": "mdmr"}, "gee-aspu"),
        ({"test": "mlm-score", "coding": "dominant"}, "--coding additive"),
        ({"null": "paper-permutation"}, "--null permutation"),
        ({"unrelated": True}, "only one of --mixed-model and --unrelated"),
        ({"shuffle": True}, "--allow-relatives"),
    ],
)
def test_what_cannot_be_made_valid_is_refused(twins, options, instead):
    with pytest.raises(InputError, match=instead):
        daskgwas.scan(**twins, mixed_model=True, **options)


@pytest.mark.parametrize("ending", [".grm.bin", ".grm.sp", ".grm.gz"])
def test_gcta_matrices_give_the_pairs_in_any_order_and_scale(twins, tmp_path, ending):
    order = np.random.default_rng(3).permutation(N)
    path = write_gcta(tmp_path / "k", 1.2 * KINSHIP[order][:, order], ending, PEOPLE[order])
    expected = FAMILIES.pairs.distinct()
    for name in (path, tmp_path / "k"):
        found = prepare(twins, kinship=name, mixed_model=True).genetics.relatedness
        assert found.model == "families"
        for column, values in vars(found.pairs).items():
            np.testing.assert_allclose(values, getattr(expected, column), rtol=1e-6)


@pytest.mark.parametrize("ending", [".grm.bin", ".grm.sp"])
@pytest.mark.parametrize(
    ("rows", "columns", "value", "cause"),
    [
        (150, 150, -1, "the variance of p150 is -1"),
        (151, 150, np.nan, "entry of p151 and p150 is nan"),
        (151, 150, 1.6, "a correlation of 1.60"),
        (slice(151, None), 150, 0.6, "contradict one another"),
    ],
)
def test_an_invalid_covariance_is_named_with_its_cause(
    twins, tmp_path, ending, rows, columns, value, cause
):
    matrix = KINSHIP.copy()
    matrix[rows, columns] = value
    with pytest.raises(InputError, match=f"k{ending} is not a valid covariance.*{cause}"):
        prepare(twins, kinship=write_gcta(tmp_path / "k", matrix, ending), mixed_model=True)


def test_faulty_kinship_files(twins, tmp_path):
    with pytest.raises(InputError, match=r"Nobody in .*xp0"):
        path = write_gcta(tmp_path / "k", KINSHIP, ".grm.bin", "x" + PEOPLE)
        prepare(twins, kinship=path, mixed_model=True)
    with pytest.raises(InputError, match="cut off, or they do not belong together"):
        prepare(twins, kinship=write_gcta(tmp_path / "k", KINSHIP[1:, 1:], ".grm.bin"))
    for ids, value, cause in (("ab", 0.25, "Nobody in"), (PEOPLE, 1.0, "0.25 for siblings")):
        table = pd.DataFrame({"ID1": [ids[0]], "ID2": [ids[1]], "Kinship": [value]})
        with pytest.raises(InputError, match=cause):
            prepare(twins, kinship=table, mixed_model=True)


@pytest.fixture(scope="module")
def colony(tmp_path_factory):
    """Four sires, each mated to the same four dams, and traits that every variant moves."""
    rng = np.random.default_rng(4)
    parents, sire, dam = unrelated_calls(rng)[:, :8], np.arange(N) % 4, 4 + np.arange(N) // 4 % 4
    calls = sum(rng.binomial(1, parents[:, side] / 2) for side in (sire, dam)).astype(np.int8)
    genetic = calls.T @ rng.normal(size=(len(calls), 20))
    traits = genetic / genetic.std(axis=0) + rng.normal(size=(N, 20))
    return write(tmp_path_factory.mktemp("colony"), calls, traits)


def test_a_colony_takes_the_dense_model_without_the_tested_chromosome(colony, tmp_path):
    plain = daskgwas.scan(**colony, test="manova", allow_relatives=True)
    options = colony | QUICK | {"test": "gee-aspu,manova", "mixed_model": True}
    result = daskgwas.scan(**options, out=tmp_path / "r")
    study = ResultStore(tmp_path / "r").study
    assert study.relatedness.model == "dense" and len(study.relatedness.left_out) == 22
    assert inflation(plain["manova_p"]) > 5
    # The tested chromosome's own effects are real, and stay.
    assert inflation(result["manova_p"]) < 1.5 and inflation(result["gee_aspu_p"]) < 1.5
    z = daskgwas.effects(result, variants=slice(0, None, 5))["z"]
    assert float((z**2).mean()) == pytest.approx(1, abs=0.1)


def test_omnibus_adds_no_inflation_to_that_of_the_dense_model(tmp_path):
    """With 200 heritable traits in 160 animals, the model leaves pom-aspu a λ of 1.24."""
    rng = np.random.default_rng(5)
    parents, people = unrelated_calls(rng, 6000)[:, :8], np.arange(N)
    sides = people % 4, 4 + people // 4 % 4
    calls = sum(rng.binomial(1, parents[:, side] / 2) for side in sides).astype(np.int8)
    # The variants that move the traits are not among those that are tested.
    genetic = calls[4000:].T @ rng.normal(size=(2000, 200))
    traits = genetic / genetic.std(axis=0) + rng.normal(size=genetic.shape)
    inputs = write(tmp_path, calls[:4000], traits)
    result = daskgwas.scan(**inputs, **QUICK, test="omnibus,pom-aspu", mixed_model=True)
    assert inflation(result["omnibus_p"]) == pytest.approx(
        inflation(result["pom_aspu_p"]), abs=0.15
    )


def test_sets_and_variants_of_a_colony_take_the_same_model(colony, tmp_path):
    sets = pd.DataFrame({"set": ["early", "late"], "variant": ["snp5", "snp3000"]})
    options = colony | {"mixed_model": True, "trait_columns": "t0", "workers": 1}
    options["extract"] = list(sets["variant"])
    found = []
    matrix = np.cov(standardised(open_bed(colony["genotypes"]).read()))
    for kinship in (None, write_gcta(tmp_path / "k", matrix, ".grm.bin")):
        single = daskgwas.scan(**options, kinship=kinship, test="average")["average_stat"]
        by_set = daskgwas.scan_sets(**options, kinship=kinship, sets=sets, test="score")
        t, df = single.values[[4, 2999]], N - 2
        np.testing.assert_allclose(by_set["score_stat"], df * t**2 / (df - 1 + t**2), rtol=0.01)
        found.append(t)
    assert not np.allclose(*found, rtol=0.01)


def test_a_colonys_group_of_traits_is_its_own_scan_on_a_cluster_too(colony, tmp_path):
    options = colony | {"mixed_model": True, "extract": ["snp5", "snp6", "snp3000"]}
    options |= {"min_draws": 2000, "max_draws": 2000, "refine": 0}
    groups = pd.DataFrame({"trait": ["t0", "t3", "t4"], "group": "three"})
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, processes=False, protocol="tcp", **local) as client:
        daskgwas.scan(**options, out=tmp_path / "r", trait_groups=groups, client=client)
    alone = daskgwas.scan(**options, trait_columns=list(groups["trait"]), workers=1)
    found = daskgwas.open_result(tmp_path / "r", group="three")
    assert np.isfinite(alone["pom_aspu_p"]).sum() == 3
    np.testing.assert_allclose(found["pom_aspu_p"], alone["pom_aspu_p"], rtol=1e-5)


def test_too_many_densely_related_people_are_refused(colony, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "densely related people", (100, ""))
    with pytest.raises(InputError, match="160 densely related people, and the limit is 100"):
        prepare(colony, mixed_model=True)


@needs_data
def test_components_span_those_of_plink2():
    path = DATA / "1000g/world_thinned.bed"
    study = prepare({"genotypes": path, "traits": np.arange(1092.0)[:, None]}, pcs=10)
    theirs = pd.read_csv(path.with_suffix(".eigenvec"), sep="\t").filter(like="PC").to_numpy()
    explained = np.square(np.linalg.qr(study.cohort.design)[0].T @ theirs).sum(axis=0)
    assert (explained[:3] > 0.98).all()
    assert not any("structure" in finding.text for finding in study.findings)


@needs_data
def test_mice_are_densely_related_and_four_continents_are_not():
    for name, size, model in (
        ("mouse-hs/mouse_hs1940", 1940, "dense"),
        ("1000g/world_thinned", 1092, "families"),
    ):
        traits = np.where(np.arange(size) % 4, np.nan, np.arange(size) % 7)[:, None]
        study = prepare({"genotypes": DATA / f"{name}.bed", "traits": traits}, mixed_model=True)
        assert study.shape.mixed_model == model


def test_a_cluster_finds_the_same_pairs(twins, monkeypatch):
    monkeypatch.setattr(examination, "_CLUSTER_SEARCH", 0)
    monkeypatch.setattr(kinship_search, "TILE", 64)
    options = StudyOptions.take(twins | {"mixed_model": True})
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, processes=False, protocol="tcp", **local) as client:
        pairs = preparation.prepare_study(options, client=client).genetics.relatedness.pairs
        assert any("search" in name for name in client.cluster.scheduler.task_prefixes)
    expected = FAMILIES.pairs.distinct()
    assert (pairs.first.tolist(), pairs.second.tolist()) == (
        expected.first.tolist(),
        expected.second.tolist(),
    )
