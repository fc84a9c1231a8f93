import itertools
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from daskgwas.models.mixed.pairs import SECOND_DEGREE, Pairs
from daskgwas.pipelines.relatedness import kinship_search
from daskgwas.simulation.genotypes import write_plink
from daskgwas.study.relatedness import kinship
from daskgwas.study.relatedness.genotype_sample import GenotypeSample
from daskgwas.study.relatedness.relatives import surplus_relatives


def unrelated(random, n_variants, n_samples):
    frequencies = random.uniform(0.15, 0.5, size=(n_variants, 1))
    return random.binomial(2, frequencies, size=(n_variants, n_samples)).astype(np.int8)


def child(random, mother, father):
    return random.binomial(1, mother / 2) + random.binomial(1, father / 2)


def family(n_variants=4001, n_samples=40):
    """Person 0 is the twin of 5, the mother of 20 and the grandmother of the last."""
    random = np.random.default_rng(0)
    calls = unrelated(random, n_variants, n_samples)
    calls[:, 5] = calls[:, 0]
    calls[:, 20] = child(random, calls[:, 0], calls[:, 1])
    calls[:, -1] = child(random, calls[:, 20], calls[:, 2])
    calls[random.random(calls.shape) < 0.04] = -1
    return calls


def plain_kinship(first, second):
    both = (first >= 0) & (second >= 0)
    first, second = first[both].astype(int), second[both].astype(int)
    return 0.5 - np.sum((first - second) ** 2) / (4 * min(np.sum(first == 1), np.sum(second == 1)))


def packed(calls):
    return GenotypeSample.of(np.array_split(calls, 7), calls.shape[1])


def searched(sample):
    return kinship_search.kinship_graph(lambda: sample, len(sample)).compute(scheduler="sync")[2]


def as_dict(pairs):
    return dict(zip(zip(pairs.first, pairs.second, strict=True), pairs.kinship, strict=True))


@pytest.mark.parametrize("tile", [1024, 3])
def test_the_tiled_search_finds_what_a_plain_loop_does(monkeypatch, tile):
    monkeypatch.setattr(kinship, "_TILE", tile)
    monkeypatch.setattr(kinship_search, "TILE", 4 * tile)
    calls = family()
    everyone = itertools.combinations(range(40), 2)
    plain = {pair: plain_kinship(*calls.T[list(pair)]) for pair in everyone}
    expected = {pair: value for pair, value in plain.items() if value > SECOND_DEGREE}
    assert as_dict(searched(packed(calls)).pairs) == expected
    found = [expected[pair] for pair in ((0, 5), (0, 20), (0, 39))]
    np.testing.assert_allclose(found, [0.5, 0.25, 0.125], atol=0.03)


@pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")
def test_kinship_agrees_with_plink2(tmp_path):
    calls = family()
    write_plink(tmp_path / "g", [calls], [str(person + 1) for person in range(40)])
    command = ["plink2", "--bfile", "g", "--make-king-table", "--threads", "1", "--memory", "640"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    table = pd.read_csv(tmp_path / "plink2.kin0", sep="\t")
    ours = kinship.kinship_of(
        packed(calls), table["IID1"].to_numpy() - 1, packed(calls), table["IID2"].to_numpy() - 1
    )
    np.testing.assert_allclose(ours, table["KINSHIP"], atol=1e-6)


def test_the_error_follows_the_independent_variants_not_their_number():
    calls = unrelated(np.random.default_rng(1), 400, 80)
    actual = np.std([plain_kinship(*pair) for pair in itertools.combinations(calls.T, 2)])
    linked = packed(np.repeat(calls, 15, axis=0))
    assert kinship.kinship_error(linked) == pytest.approx(actual, rel=0.25)
    assert len(kinship.close_pairs(linked, SECOND_DEGREE)) > 5
    assert len(searched(linked).pairs) == 0


def test_two_ancestries_are_not_two_families():
    random = np.random.default_rng(2)
    sample = packed(np.hstack([unrelated(random, 5000, 30), 2 - unrelated(random, 5000, 30)]))
    assert len(kinship.close_pairs(sample, SECOND_DEGREE)) == 0


@pytest.mark.parametrize("seed", range(5))
def test_dropping_leaves_no_pair_and_nobody_goes_needlessly(seed):
    first, second = np.nonzero(np.triu(np.random.default_rng(seed).random((40, 40)) < 0.06, 1))
    gone = np.isin(np.arange(40), surplus_relatives(Pairs(first, second, first * 0.0)))
    assert (gone[first] | gone[second]).all()
    for person in np.flatnonzero(gone):
        assert not gone[np.append(second[first == person], first[second == person])].all()


def test_of_a_trio_the_child_is_dropped():
    pairs = Pairs(np.array([0, 0]), np.array([1, 2]), np.array([0.25, 0.25]))
    assert surplus_relatives(pairs).tolist() == [0]
