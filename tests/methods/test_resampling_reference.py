"""The resampling tests against the reference values, from files to p-values."""

import numpy as np
import pytest

import daskgwas
from daskgwas.methods.registry import find_method
from daskgwas.methods.resampling.base import batteries
from daskgwas.models.adjustment import TraitTile
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.distances import gower_factor
from daskgwas.models.genotypes import Genotypes
from daskgwas.models.residuals import genotype_residuals
from daskgwas.nulls.schemes.base import find_scheme
from daskgwas.nulls.schemes.paper import paper_counts
from daskgwas.nulls.schemes.permutation import STUDENTISED
from daskgwas.options.methods import MethodOptions
from daskgwas.statistics.power_sums import DEFAULT_POWERS, power_sums
from tests.shared_files import (
    REFERENCE,
    assert_matches,
    reference_design,
    reference_table,
    reference_values,
)

DRAWS = 20_000
PAPER = MethodOptions(scale="none", null="paper-permutation")


def variants(*cases):
    return [(case, snp) for case in cases for snp in reference_table(case, "genotypes")]


def called_study(case, snp):
    dosages = reference_table(case, "genotypes")[snp].to_numpy(float)
    called = ~np.isnan(dosages)
    values = reference_table(case, "traits").to_numpy(float)[called]
    kind = {"small_p": "quantitative", "binary": "binary", "wide": "correlation"}[case]
    basis = orthonormal_basis(reference_design(case)[called])
    return Genotypes(dosages[None, called]), TraitTile(
        values, [kind] * values.shape[1], basis, "none"
    )


def scan_case(case, folder, **options):
    return daskgwas.scan(
        reference_table(case, "genotypes"),
        REFERENCE / case / "traits.tsv",
        folder / "result",
        covariates=REFERENCE / case / "covariates.tsv",
        binary_traits="*" if case == "binary" else None,
        **{"scale": "none", "no_qc": True, "min_draws": DRAWS, "max_draws": DRAWS} | options,
    )


def assert_within_monte_carlo_error(found, expected, their_draws, width):
    expected = np.asarray(expected)
    variance = expected * (1 - expected) * (1 / their_draws + 1 / DRAWS)
    allowed = width * np.sqrt(variance) + 10 / min(their_draws, DRAWS)
    np.testing.assert_array_less(np.abs(np.asarray(found) - expected), allowed)


def assert_test_matches(result, prefix, expected, overall, by_candidate=None):
    for row, reference in enumerate(expected):
        found = result[f"{prefix}_p"].values[row]
        assert_within_monte_carlo_error(found, reference[overall], reference["B"], 7)
        if by_candidate:
            each = 10 ** -result[f"{prefix}_candidates_neglog10p"].values[row]
            wanted = np.ravel(reference[by_candidate])
            assert_within_monte_carlo_error(each, wanted, reference["B"], 5)


@pytest.mark.parametrize(
    ("null", "key"), [("paper-permutation", "perm"), ("paper-simulation", "sim")]
)
def test_pom_aspu_under_the_papers_nulls(null, key, tmp_path):
    result = scan_case("small_p", tmp_path, null=null, test=["pom-aspu", "pom-aspu-sco"])
    expected = [snp["pom"][key] for snp in reference_values("small_p").values()]
    assert_test_matches(result, "pom_aspu", expected, "p_aspu", "p_spu")
    if key == "sim":
        assert_test_matches(result, "pom_aspu_sco", expected, "p_aspu_score")
    assert set(result["pom_aspu_null"].values) == {null}


def test_pom_aspu_and_daspu_with_more_traits_than_samples(tmp_path):
    result = scan_case("wide", tmp_path, null="paper-permutation", test=["pom-aspu", "pom-daspu"])
    expected = [snp["pom"]["daspu_perm"] for snp in reference_values("wide").values()]
    assert_test_matches(result, "pom_aspu", expected, "p_aspu")
    assert_test_matches(result, "pom_daspu", expected, "p_daspu", "p_spu")


@pytest.mark.parametrize("case", ["small_p", "binary"])
def test_gee_tests_under_the_papers_simulation(case, tmp_path):
    tests = ["gee-aspu", "gee-aspuw", "gee-aspu-sco"]
    result = scan_case(case, tmp_path, null="paper-simulation", test=tests)
    expected = [snp["gee"]["sim"] for snp in reference_values(case).values()]
    assert_test_matches(result, "gee_aspu", expected, "p_aspu", "p_spu")
    assert_test_matches(result, "gee_aspuw", expected, "p_aspuw", "p_spuw")
    assert_test_matches(result, "gee_aspu_sco", expected, "p_aspu_score")


@pytest.mark.parametrize(("case", "snp"), variants("small_p", "binary"))
def test_gee_power_sums(case, snp):
    genotypes, traits = called_study(case, snp)
    expected = reference_values(case)[snp]["gee"]
    residuals = genotype_residuals(genotypes, traits.basis, "linear")
    for name, key, length in [
        ("gee-aspu", "spu", residuals.norm[0]),
        ("gee-aspuw", "spuw", np.sqrt(len(traits.basis) - 1)),
    ]:
        matrix = find_method(name).candidates(PAPER)[0].transform.build(traits, STUDENTISED)
        sums = power_sums(residuals.unit * length, [matrix], DEFAULT_POWERS)[0]
        np.testing.assert_allclose(sums, expected[key], rtol=1e-6 if case == "binary" else 1e-8)


@pytest.mark.parametrize(("case", "snp"), variants("wide"))
def test_daspu_on_the_fixed_permutations(case, snp):
    genotypes, traits = called_study(case, snp)
    expected = reference_values(case)[snp]["pom"]
    (battery,) = batteries([find_method("pom-daspu")], PAPER)
    residuals = genotype_residuals(genotypes, traits.basis, "pom")
    vector = -residuals.norm[0] * residuals.unit[0]
    inverses = reference_table(case, "permutations").to_numpy().argsort(axis=0).T
    vectors = np.vstack([vector, vector[inverses]])
    matrices = [each.build(traits, find_scheme(PAPER.null)) for each, _ in battery.panels]
    sums = np.stack([power_sums(vectors, [matrix], DEFAULT_POWERS) for matrix in matrices], axis=1)
    for power, wanted in enumerate(np.transpose(expected["spu_by_threshold"])):
        assert_matches(sums[0, :, power], wanted, 1e-6)

    sizes = np.abs(sums).reshape(len(vectors), -1)
    counts = paper_counts(sizes[0], sizes[1:], battery.tests[0].families, 1e-10)
    fixed = expected["fixed_permutations"]
    for count, key in zip(counts, ["p_spu", "p_aspu_by_gamma", "p_daspu"], strict=True):
        assert_matches((1 + count) / len(vectors), np.ravel(fixed[key]), 1e-8)
    unthresholded = paper_counts(sizes[0, :9], sizes[1:, :9], np.arange(9), 1e-10)[2]
    assert_matches((1 + unthresholded) / len(vectors), fixed["p_aspu"], 1e-8)


@pytest.mark.parametrize("distance", ["euclidean", "manhattan"])
def test_mdmr_pseudo_f(distance, tmp_path):
    case = "small_p"
    expected = [snp["mdmr"][distance] for snp in reference_values(case).values()]
    dosages = reference_table(case, "genotypes").to_numpy(float).T
    for key, columns in [("F", None), ("F_no_covariates", 1)]:
        basis = orthonormal_basis(reference_design(case)[:, :columns])
        gower = gower_factor(reference_table(case, "traits").to_numpy(float), distance, basis)
        unit = genotype_residuals(Genotypes(dosages), basis, "linear").unit
        wanted = [snp[key] for snp in expected]
        np.testing.assert_allclose(gower.pseudo_f(unit, np.isnan(dosages)), wanted, rtol=1e-8)
    result = scan_case(case, tmp_path, test="mdmr", distance=distance, min_draws=1000, refine=0)
    np.testing.assert_allclose(result["mdmr_stat"], [snp["F"] for snp in expected], rtol=1e-3)
