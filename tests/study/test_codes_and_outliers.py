import numpy as np
import pandas as pd
import pytest

from daskgwas.errors import InputError
from daskgwas.io.tables import reading
from daskgwas.study import limits
from daskgwas.study.outliers import stand_apart
from tests.study.cohorts import assemble, genotyped, said, saved, trait_frame

IDS = [f"s{number}" for number in range(150)]
NORMAL = np.random.default_rng(5).normal(size=150)


def with_covariate(values, name="x", **options):
    table = pd.DataFrame({"IID": IDS, name: values})
    return assemble(genotyped(IDS), traits=trait_frame(IDS), covariates=table, **options)


def column(scale, *others):
    return np.concatenate([others, np.resize(scale, len(IDS) - len(others))])


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (column(np.arange(18, 46), -1), "-1"),
        (column(np.arange(5, 80), -1, -1, -3), "-1,-3"),
        (column([0, 1, 2], -3), "-3"),
        (column([1, 2, 3], -1, -1, -3, -3), "-1,-3"),
        (column(np.abs(NORMAL) * 40, -4), "-4"),
        (column(["a", "b"], "-1"), "-1"),
    ],
)
def test_negative_codes_stop_until_they_are_declared(values, codes):
    with pytest.raises(InputError, match=f"--missing-values={codes}\\."):
        with_covariate(values)
    assert len(with_covariate(values, real_values=codes).sample_ids) == 150
    n_codes = sum(str(value).startswith("-") for value in values)
    assert len(with_covariate(values, missing_values=codes).sample_ids) == 150 - n_codes


@pytest.mark.parametrize(
    "values",
    [
        column([-1, 1]),
        column([-1, 0, 1, 2]),
        column([-3, -1, 1, 3]),
        column([-10, -5, 0, 5, 10, 15]),
        column(np.arange(12), -2),
        (NORMAL * 4 + 6).round(),
        NORMAL.round(1),
    ],
)
def test_a_scale_that_runs_below_zero_passes(values):
    assert len(with_covariate(values).sample_ids) == 150


@pytest.mark.parametrize(
    ("name", "scale", "warned"),
    [
        ("54-2.0", np.arange(11001, 11023), True),
        ("SITE_ID", np.arange(101, 146), True),
        ("age_months", np.arange(108, 132), False),
        ("born", np.arange(1940, 1965), False),
    ],
)
def test_whole_numbers_that_may_be_labels(name, scale, warned):
    assert ("--categorical" in said(with_covariate(column(scale), name), warning=True)) == warned


def test_a_covariates_wild_value_is_named():
    volumes = (1.3e6 + 1.3e5 * NORMAL).round()
    assert not said(with_covariate(volumes), warning=True)
    assert "x is 12160 for s0, and" in said(with_covariate(column(volumes, 12160)), warning=True)


@pytest.mark.parametrize("n_people", [24, 150])
def test_gross_outliers_are_named_with_the_way_out(n_people):
    traits = trait_frame(IDS[:n_people], "abcde")
    traits.iloc[3, 1:], traits.loc[8, "d"] = 1e4, -3e3
    text = said(assemble(genotyped(IDS), traits=traits), warning=True)
    assert "Gross outliers in 5 traits" in text and "--scale rank" in text
    assert "d 10000 for s3, -3000 for s8, and otherwise" in text


def test_standing_apart_equals_its_definition():
    rng = np.random.default_rng(0)
    values = rng.standard_cauchy((60, 200))
    values[rng.random(values.shape) < 0.1] = np.nan
    expected = np.zeros(values.shape, dtype=bool)
    for place, own in enumerate(values.T):
        observed = np.sort(own[~np.isnan(own)])
        distances = np.abs(own - observed[len(observed) // 2])
        falling = np.sort(distances[~np.isnan(own)])[::-1]
        for count in (1, 2, 3):
            least, others = falling[count - 1], falling[count:]
            if least > 2 * others[0] and least > 10 * np.sqrt(np.mean(others**2)):
                expected[:, place] |= distances >= least
    assert 20 < expected.any(axis=0).sum() < 180
    np.testing.assert_array_equal(stand_apart(values, 10), expected)


@pytest.mark.parametrize("options", [{}, {"trait_columns": "t*"}])
def test_too_many_traits_are_refused_from_the_first_lines(tmp_path, monkeypatch, options):
    path = saved(tmp_path / "t.csv", trait_frame(IDS, [f"t{number}" for number in range(501)]))
    monkeypatch.setitem(limits.LIMITS, "traits", (501, ""))
    assert len(assemble(genotyped(IDS), traits=path, **options).trait_table) == 501
    monkeypatch.setitem(limits.LIMITS, "traits", (500, ""))
    assert len(assemble(genotyped(IDS), traits=path, trait_columns="!t7").trait_table) == 500
    read, sizes = reading.read_bytes, []
    monkeypatch.setattr(reading, "read_bytes", lambda *a: sizes.append(len(read(*a))) or read(*a))
    with pytest.raises(InputError, match="501 traits, and the limit is 500"):
        assemble(genotyped(IDS), traits=path, **options)
    assert max(sizes) < path.stat().st_size / 10
