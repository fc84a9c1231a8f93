import numpy as np
import pandas as pd
import pytest

import daskgwas
from daskgwas.errors import InputError
from daskgwas.findings import Findings
from daskgwas.options.study import StudyOptions
from daskgwas.pipelines.planning.preparation import prepare_study
from daskgwas.simulation.genotypes import write_plink
from daskgwas.stores.result import ResultStore
from daskgwas.study import limits
from daskgwas.study.people.shuffling import shuffled_order
from tests.shared_files import DATA, needs_data

N = 120
PEOPLE = pd.Index([f"p{number}" for number in range(N)], name="IID")
SECOND_HALF = np.arange(N) >= N // 2


def calls(divergence=0.0, n_variants=3000):
    random = np.random.default_rng(0)
    shift = divergence * random.choice([-1, 1], size=(n_variants, 1)) * SECOND_HALF
    return random.binomial(2, random.uniform(0.25, 0.5, size=(n_variants, 1)) + shift).astype(
        np.int8
    )


def with_twins(n_pairs):
    genotypes = calls()
    genotypes[:, 1 : 2 * n_pairs : 2] = genotypes[:, : 2 * n_pairs : 2]
    return genotypes


def table(values):
    return pd.DataFrame(values, index=PEOPLE).rename(columns=lambda name: f"c{name}")


def noise(n_traits=12):
    return np.random.default_rng(1).normal(size=(N, n_traits))


@pytest.fixture
def bed(tmp_path):
    return lambda genotypes: write_plink(tmp_path / "g", [genotypes], list(PEOPLE))


def prepare(genotypes, traits=None, **options):
    traits = table(noise()) if traits is None else traits
    return prepare_study(StudyOptions.take({"genotypes": genotypes, "traits": traits, **options}))


def warnings(study):
    return "\n".join(finding.text for finding in study.findings if finding.warning)


def notes(study):
    return "\n".join(finding.text for finding in study.findings if not finding.warning)


def test_a_plain_study_gets_no_warning(bed):
    assert (
        warnings(
            prepare(
                bed(calls()), covariates=table(SECOND_HALF * 1.0), categorical="c0", test="manova"
            )
        )
        == ""
    )


def test_a_few_relatives_warn_and_many_stop_the_scan(bed, tmp_path):
    assert "2 pairs of close relatives (2 twins" in warnings(prepare(bed(with_twins(2))))
    many = bed(with_twins(20))
    with pytest.raises(InputError, match="--unrelated to drop 20 of 120"):
        daskgwas.scan(many, table(noise()), tmp_path / "result", region="1:1-2000000")
    assert not (tmp_path / "result").exists()
    assert "may be too small" in warnings(prepare(many, allow_relatives=True))
    kept = prepare(many, unrelated=True).cohort.sample_ids
    assert kept == [*PEOPLE[:40:2], *PEOPLE[40:]]
    assert warnings(prepare(many, keep=kept)) == ""


def test_linked_variants_in_any_order_make_no_relatives(bed):
    order = np.random.default_rng(2).permutation(2000)
    path = bed(np.repeat(calls(n_variants=20), 100, axis=0)[order])
    lines = np.array(path.with_suffix(".bim").read_text().splitlines(keepends=True))
    path.with_suffix(".bim").write_text("".join(lines[order]))
    assert "close relatives" not in warnings(prepare(path))


def test_too_few_variants_are_said_to_be_too_few(bed):
    few = bed(with_twins(20)[:60])
    assert "too few" in notes(prepare(few))
    with pytest.raises(InputError, match="--kinship"):
        prepare(few, unrelated=True)


@pytest.mark.parametrize(
    "text",
    [
        "#FID1\tIID1\tFID2\tIID2\tKINSHIP\np3\tp3\tp1\tp1\t0.25\np4\tp4\tp5\tp5\t0.06\n",
        "ID1 ID2 HetHet IBS0 Kinship\np1 p3 0.1 0 0.25\np3 p1 0.1 0 0.25\np7 other 0.1 0 0.5\n",
        " FID1 IID1 FID2 IID2 PI_HAT\n p1 p1 p3 p3 0.5\n p4 p4 p5 p5 0.12\n",
    ],
)
def test_the_users_kinship_table_replaces_the_estimate(bed, tmp_path, text):
    (tmp_path / "pairs").write_text(text)
    study = prepare(bed(with_twins(20)), kinship=tmp_path / "pairs", unrelated=True)
    assert set(PEOPLE) - set(study.cohort.sample_ids) == {"p3"}


def test_odd_kinship_tables(bed, tmp_path):
    genotypes, path = bed(calls(n_variants=50)), tmp_path / "pairs"
    path.write_text("#IID1\tIID2\tKINSHIP\n")
    assert warnings(prepare(genotypes, kinship=path)) == ""
    path.write_text("ID1,ID2,Kinship\nsub-1,sub-2,0.25\n")
    assert "Nobody in" in warnings(prepare(genotypes, kinship=path))
    path.write_text("a,b,c\np1,p2,0.25\n")
    with pytest.raises(InputError, match="IID1 and IID2"):
        prepare(genotypes, kinship=path)


def test_structure_is_reported_until_a_covariate_adjusts_for_it(bed):
    genotypes = bed(calls(divergence=0.15))
    assert "population structure" in warnings(prepare(genotypes))
    assert "structure" not in warnings(prepare(genotypes, covariates=table(SECOND_HALF * 1.0)))


def test_uneven_variance_matters_only_to_tests_without_weights(bed):
    traits = table(noise() * np.where(SECOND_HALF, 1.6, 1)[:, None])
    genotypes = bed(calls(divergence=0.15))
    assert "variance" not in warnings(prepare(genotypes, traits))
    assert "variance differs by ancestry" in warnings(prepare(genotypes, traits, test="manova"))
    sites = table(np.where(SECOND_HALF, "B", "A"))
    study = prepare(bed(calls()), traits, covariates=sites, sample_weights="off")
    assert "variance differs by c0=" in warnings(study)


def test_traits_missing_in_one_ancestry_are_reported(bed):
    genotypes, traits = bed(calls(divergence=0.15)), noise()
    traits[::3, 0] = np.nan
    assert "unevenly" not in warnings(prepare(genotypes, table(traits)))
    traits[70:, 1] = np.nan
    assert "missing unevenly by ancestry" in warnings(prepare(genotypes, table(traits)))


def test_haploid_calls_need_sex_as_a_covariate(tmp_path):
    header = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    lines = ["##fileformat=VCFv4.2", "\t".join([*header, *PEOPLE])]
    for position, row in enumerate(calls(n_variants=5), 5_000_000):
        spelt = np.where(
            SECOND_HALF, np.array(["0", "1", "1"])[row], np.array(["0/0", "0/1", "1/1"])[row]
        )
        lines.append("\t".join(["X", str(position), ".", "A", "G", ".", ".", ".", "GT", *spelt]))
    (path := tmp_path / "x.vcf").write_text("\n".join(lines) + "\n")
    assert "60 people have haploid calls" in warnings(prepare(path))
    assert "haploid" not in warnings(
        prepare(path, covariates=table(np.where(SECOND_HALF, "M", "F")))
    )


def test_conditioning_is_adding_the_variant_to_the_covariates(bed, tmp_path):
    genotypes = calls(n_variants=40)
    genotypes[39, :3] = -1
    path = bed(genotypes)
    names = pd.read_csv(path.with_suffix(".bim"), sep=r"\s+", header=None)[1]
    options = {"traits": table(noise(3)), "test": "manova", "extract": list(names[:20])}
    given = daskgwas.scan(path, condition=names[39], **options)
    covariate = table(np.where(genotypes[39] < 0, np.nan, genotypes[39])).add_prefix("g")
    by_hand = daskgwas.scan(path, covariates=covariate, **options)
    assert given["n"].values[0] == N - 3
    np.testing.assert_allclose(given["manova_stat"][:20], by_hand["manova_stat"][:20], rtol=1e-6)
    with pytest.raises(InputError, match="no variant 'rs0'"):
        prepare(path, condition="rs0")


def test_a_shuffle_removes_the_signal_and_stays_with_the_result(bed, tmp_path):
    genotypes = calls(n_variants=20)
    path, traits = bed(genotypes), table(noise(3) + 2 * genotypes[0][:, None])
    real = daskgwas.scan(path, traits, test="manova")
    control = daskgwas.scan(path, traits, tmp_path / "control", test="manova", shuffle=True)
    assert real["manova_neglog10p"][0] > 15
    assert control["manova_neglog10p"].max() < 4
    donors = shuffled_order(N, None, 0, Findings())
    stored = ResultStore(tmp_path / "control").genotypes().read(0, 20).dosages
    np.testing.assert_array_equal(stored, genotypes[:, donors])


def test_a_shuffle_moves_everyone_inside_their_group_and_follows_the_seed():
    groups = np.arange(N) % 7
    donors, again, other = (shuffled_order(N, groups, seed, Findings()) for seed in (1, 1, 2))
    assert sorted(donors) == list(range(N))
    assert (groups[donors] == groups).all()
    assert (donors != np.arange(N)).all()
    assert donors.tolist() == again.tolist() != other.tolist()


@pytest.mark.parametrize(("what", "count"), [("people", N), ("traits", 12), ("variants", 50)])
def test_input_past_a_limit_is_refused_with_the_numbers(bed, monkeypatch, what, count):
    monkeypatch.setitem(limits.LIMITS, what, (10, ""))
    with pytest.raises(InputError, match=f"{count} {what}, and the limit is 10"):
        prepare(bed(calls(n_variants=50)))


@needs_data
def test_mice_stop_a_scan_and_one_chromosome_of_unrelated_people_does_not():
    with pytest.raises(InputError, match="--allow-relatives"):
        prepare(
            DATA / "mouse-hs/mouse_hs1940.bed", DATA / "mouse-hs/traits.tsv", trait_columns="HDL"
        )
    for name, size in (("eur_chr22", 378), ("eur_dense_chr22_20-21mb", 489)):
        study = prepare(DATA / f"1000g/{name}.bed", np.random.default_rng(0).normal(size=(size, 2)))
        assert warnings(study) == ""
        assert "too few" in notes(study)


@needs_data
def test_four_continents_need_their_principal_components():
    path, traits = DATA / "1000g/world_thinned.bed", np.random.default_rng(0).normal(size=(1092, 2))
    assert "population structure" in warnings(prepare(path, traits))
    adjusted = warnings(prepare(path, traits, covariates=path.with_suffix(".eigenvec")))
    assert "structure" not in adjusted
    assert "So few matter little" in adjusted
