from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from daskgwas.errors import InputError
from daskgwas.findings import Findings
from daskgwas.options.sets import SetOptions
from daskgwas.study.genotypes.sets import VariantSets, read_definition, resolve_sets


@dataclass
class Source:
    table: pd.DataFrame
    build: str | None = None

    @property
    def n_variants(self):
        return len(self.table)

    def variants(self, start, stop):
        return self.table.iloc[start:stop].reset_index(drop=True)


def variants(rng, ordered, size=200):
    table = pd.DataFrame(
        {"chromosome": rng.choice(["1", "2", "X"], size), "position": rng.integers(-9, 300, size)}
    )
    table = table.sort_values(["chromosome", "position"], ignore_index=True) if ordered else table
    return table.assign(variant_id=[f"rs{row}" for row in range(size)])


def resolve(table, build=None, block=17, **options):
    findings = Findings()
    definition = read_definition(SetOptions(**options))
    sets = resolve_sets(definition, Source(table, build), findings, block)
    warnings = [finding.text for finding in findings if finding.warning]
    return VariantSets.from_arrays(sets.to_arrays()), warnings


def inside(table, chromosome, start, end):
    within = table["position"].between(max(start, 1), end)
    return set(np.flatnonzero(within & (table["chromosome"] == chromosome)))


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("block", [7, 1000])
def test_ranges_match_a_plain_search(ordered, block):
    rng = np.random.default_rng(0)
    table, start = variants(rng, ordered), rng.integers(1, 320, 80)
    genes = pd.DataFrame({"chromosome": rng.choice(["1", "2", "3", "X"], 80), "start": start})
    genes = genes.assign(end=start + rng.integers(0, 60, 80), name=rng.integers(0, 50, 80))
    sets, _ = resolve(table, block=block, genes=genes, flank=3)
    assert list(sets.set_id) == [str(name) for name in genes["name"].unique()]
    for index, (_, ranges) in enumerate(genes.groupby("name", sort=False)):
        rows = [inside(table, r.chromosome, r.start - 3, r.end + 3) for r in ranges.itertuples()]
        assert sets.variants(index).tolist() == sorted(set().union(*rows))
        assert sets.sizes()[index] == len(sets.variants(index))
    assert (sets.sizes() == 0).any()


@pytest.mark.parametrize(("window", "step"), [(50, None), (50, 20), (2, 1), (1000, 1000)])
def test_windows_cover_each_variant_as_often_as_they_overlap(window, step):
    table = variants(np.random.default_rng(1), ordered=False)
    table["position"] += 1000 * (table["position"] > 0)
    sets, _ = resolve(table, window=window, step=step)
    covered = np.zeros(len(table), dtype=int)
    for index, place in enumerate(zip(sets.chromosome, sets.start, sets.end, strict=True)):
        assert sets.set_id[index] == "{}:{}-{}".format(*place)
        assert set(sets.variants(index)) == inside(table, *place)
        covered[sets.variants(index)] += 1
    starts = np.arange(1, 2000, step or window)
    expected = [((starts <= at) & (at < starts + window)).sum() for at in table["position"]]
    assert covered.tolist() == expected


def test_listed_sets_keep_empty_ones_and_report_absent_and_repeated_ids():
    table = variants(np.random.default_rng(2), ordered=True)
    table.loc[150, "variant_id"] = "rs40"
    listed = {"b": ["rs41", "rs3", "rs40"], "gone": ["rs999"], "none": [], "a": ["rs3"]}
    sets, warnings = resolve(table, sets=listed)
    assert list(sets.set_id) == list(listed)
    assert [sets.variants(index).tolist() for index in range(4)] == [[3, 40, 41, 150], [], [], [3]]
    assert list(sets.chromosome) == ["1", "", "", "1"]
    assert "rs999" in warnings[0] and "rs40" in warnings[1]


def test_another_build_warns_and_no_match_is_an_error():
    table = variants(np.random.default_rng(3), ordered=True)
    rows = [["19", 45409038, 45412650, "APOE"], ["1", 1, 100, "A"]]
    genes = pd.DataFrame(rows, columns=["chr", "start", "end", "gene"])
    assert "GRCh38" in resolve(table, "GRCh38", genes=genes)[1][0]
    assert not resolve(table, "GRCh37", genes=genes)[1]
    with pytest.raises(InputError, match=r"nothing to test.*GRCh38"):
        resolve(table, "GRCh38", genes=genes[:1])
    with pytest.raises(InputError, match=r"nothing to test.*lists x"):
        resolve(table, sets={"a": ["x"]})
    with pytest.raises(InputError, match="No window"):
        resolve(table.assign(position=0), window=10)


def test_too_many_windows_are_refused():
    table = variants(np.random.default_rng(4), ordered=True)
    with pytest.raises(InputError, match="limit is 5,000,000"):
        resolve(table.assign(position=table["position"] * 10**6), window=10)


@pytest.mark.parametrize(
    "options",
    [{}, {"genes": "a", "window": 5}, {"window": 5, "flank": 1}, {"genes": "a", "step": 1}],
)
def test_options_that_contradict_each_other_are_refused(options):
    with pytest.raises(InputError):
        SetOptions(**options)
