from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from daskgwas import InputError
from daskgwas.findings import Findings
from daskgwas.study.alignment.traits import CohortOutline, match_traits
from daskgwas.study.alignment.variants import count_moved, match_variants


def variants(*rows, n=500):
    """Each row is "ID POSITION EFFECT OTHER FREQUENCY", and perhaps a status."""
    names = ["variant_id", "position", "effect_allele", "other_allele", "effect_allele_frequency"]
    table = pd.DataFrame([[*row.split(), "ok"][:6] for row in rows], columns=[*names, "status"])
    return table.astype({"position": int, names[-1]: float}).assign(chromosome="1", n=n)


@pytest.mark.parametrize(
    ("first", "second", "signs"),
    [
        ("A G .3", "A G .3", [1, 1]),
        ("A G .3", "g a .7", [1, -1]),
        ("A G .5", "T C .5", [1, 1]),
        ("G A .5", "T C .5", [1, -1]),
        ("C A .5", "G T .5", [1, 1]),
        ("A AT .2", "AT A .8", [1, -1]),
        ("I D .2", "D I .8", [1, -1]),
        ("A T .2", "A T .25", [1, 1]),
        ("A T .2", "A T .75", [1, -1]),
        ("G C .8", "C G .8", [1, 1]),
        ("A T .2", "A T .45", [0, 0]),
        ("A T .05", "A T .38", [0, 0]),
    ],
)
def test_alleles_match_in_either_order_and_on_either_strand(first, second, signs):
    matches = match_variants([variants(f"rs1 9 {first}"), variants(f"other 9 {second}")])
    assert matches.signs.tolist() == [signs]
    assert set(matches.statuses[0]) == {"ok" if signs[0] else "ambiguous_strand"}


def test_a_strand_is_settled_only_where_that_is_needed_and_sure():
    sure, unsure, few = variants("a 9 A T .3"), variants("a 9 T A .5"), variants("a 9 A T .3", n=20)
    assert match_variants([unsure]).signs.tolist() == [[1]]
    assert match_variants([unsure, sure, few, sure]).signs.tolist() == [[0, 1, 0, 1]]
    assert match_variants([sure, unsure], same_strand=True).signs.tolist() == [[1, -1]]


def test_odd_variants_keep_a_row_and_match_only_what_they_must_be():
    first = variants(
        *("b 7 A G .3", "c 7 A C .3", "x 8 A G .3", "y 8 A G .3", "z 9 A G .3 low_mac"),
        *("z 9 A G .3", "lost -9 A G .3", ". 0 A G .3"),
    )
    second = variants(
        ". 0 A G .3", "lost 0 G A .7", "z 9 A G .3", "x 8 A G .3", "c 7 A C .3 low_maf"
    )
    matches = match_variants([first, second])
    found = dict(zip(map(tuple, matches.rows.tolist()), matches.signs.tolist(), strict=True))
    alone = {(row, -1): [1, 0] for row in (0, 2, 3, 7)} | {(-1, row): [0, 1] for row in (0, 3)}
    assert found == alone | {(1, 4): [1, 0], (4, -1): [0, 0], (5, 2): [1, 1], (6, 1): [1, -1]}
    assert matches.repeated.sum() == 2
    assert match_variants([first[:0], second[:0]]).rows.shape == (0, 2)


def test_ids_at_other_positions_are_counted():
    first, second = variants("a 1 A G .3", "b 2 A G .3", ". 3 A G .3"), variants("a 1 A G .3")
    third = variants("a 5 A G .3", "b 6 A G .3", ". 7 A G .3")
    counts = count_moved([first, second, third])
    assert [(own["same"], own["moved"]) for own in counts] == [(0, 0), (1, 0), (0, 2)]


def connectome(name, regions):
    a, b = np.triu_indices(len(regions), 1)
    names = [f"{regions[i]}--{regions[j]}" for i, j in zip(a, b, strict=True)]
    table = pd.DataFrame({"name": names, "region_a": a, "region_b": b})
    return CohortOutline(name, None, 22, "unit", table, pd.DataFrame({"name": list(regions)}))


def test_edges_match_by_their_regions_in_either_order():
    first, second, findings = connectome("one", "abc"), connectome("two", "cab"), Findings()
    table = replace(first, name="three", regions=None, trait_table=second.trait_table[1:])
    matches = match_traits([first, second, table], findings)
    assert matches.columns.tolist() == [[0, 2, 1], [1, 0, -1], [2, 1, 0]]
    assert [finding.text for finding in findings] == ["three lacks 1 trait of 3: a--c."]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"build": "GRCh38"}, "genome builds: one has GRCh37, two has GRCh38"),
        ({"scale": "rank"}, "scalings"),
        ({"chr_set": 38}, "38 autosomes"),
        ({"regions": pd.DataFrame({"name": list("abcd")})}, "atlases.*only one has d"),
        ({"regions": pd.DataFrame({"name": list("abc"), "x": 50, "y": 0, "z": 0})}, "50 mm"),
        ({"regions": None, "trait_table": pd.DataFrame({"name": ["volume"]})}, "No trait"),
    ],
)
def test_cohorts_that_cannot_be_compared_are_refused_with_the_cause(change, cause):
    first = connectome("one", "abc")
    first = replace(first, build="GRCh37", regions=first.regions.assign(x=0, y=0, z=0))
    with pytest.raises(InputError, match=cause):
        match_traits([first, replace(first, name="two", **change)], Findings())
