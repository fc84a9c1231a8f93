"""The outcomes of a block of sets: arrays with an entry for each set and trait."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, product
from typing import Any, Self

import numpy as np

from daskgwas.methods.base import Method
from daskgwas.methods.registry import find_methods
from daskgwas.methods.resampling.base import Candidate
from daskgwas.methods.resampling.transforms import Transform
from daskgwas.methods.sets.base import PermutedSetMethod
from daskgwas.methods.sets.permuted import set_powers
from daskgwas.nulls.sets.exceedances import SetPValue
from daskgwas.options.sets import SetMethodOptions

ALL_TRAITS = "all_traits"
# Bonferroni's threshold for 20,000 genes.
GENE_LEVEL = 2.5e-6

# Why a row, or one test of it, has no p-value.
REASONS = {
    "no_variants": "with no variant in the genotypes",
    "all_variants_filtered": "whose variants all failed QC or were not selected",
    "explained_by_covariates": "whose variants do not vary beyond the covariates",
    "constant_trait": "whose trait does not vary beyond the covariates",
    "too_many_variants": "with more variants than the test can take",
    "ordinal_trait": "with an ordinal trait, which only score tests take",
    "constant_sum": "whose variants cancel when they are summed",
    "separation": "in which the variants predict the trait perfectly",
    "no_convergence": "whose fit did not converge",
}
# Arrays hold a status as its place here. The first is for a test that does not apply to a row.
STATUSES = ("", "ok", *REASONS)
CODES = {status: code for code, status in enumerate(STATUSES)}


@dataclass(frozen=True)
class SetRows:
    """Each set has a row for each trait if some test takes one, then a row for all the traits.

    With one trait, those are the same row.
    """

    methods: Sequence[Method]
    trait_names: Sequence[str]
    options: SetMethodOptions

    @classmethod
    def of(cls, options: SetMethodOptions, trait_names: Sequence[str]) -> Self:
        return cls(find_methods(options.test, options.unit), list(trait_names), options)

    @property
    def powers(self) -> tuple[float, ...]:
        return set_powers(self.options)

    @property
    def one_trait(self) -> list[Method]:
        return [method for method in self.methods if not method.takes_panels]

    @property
    def permuted(self) -> list[PermutedSetMethod]:
        return [method for method in self.methods if isinstance(method, PermutedSetMethod)]

    @property
    def all_traits(self) -> list[PermutedSetMethod]:
        return [method for method in self.permuted if method.takes_panels]

    @property
    def labels(self) -> list[str]:
        """What stands in the `trait` column of a set's rows."""
        if len(self.trait_names) == 1:
            return list(self.trait_names)
        return [*self.trait_names] * bool(self.one_trait) + [ALL_TRAITS] * bool(self.all_traits)

    def panels(self, method: Method) -> dict[Transform, list[Candidate]]:
        """Return a test's candidates across the traits. For one trait they are all the same."""
        assert isinstance(method, PermutedSetMethod)
        one = len(self.trait_names) == 1
        found = method.over_traits(self.options, (1.0,) if one else self.powers)
        by_panel = groupby(found[:1] if one else found, lambda each: each.transform)
        return {transform: list(together) for transform, together in by_panel}

    @property
    def transforms(self) -> list[Transform]:
        return list(dict.fromkeys(each for test in self.all_traits for each in self.panels(test)))

    def choices(self, method: Method) -> list[dict[str, str | float]]:
        """Return the columns that name each candidate when it wins."""
        return [
            {**each.choices, "gamma": f"{power:g}", "trait_gamma": each.choices["gamma"]}
            for together in self.panels(method).values()
            for power, each in product(self.powers, together)
        ]

    def candidate_labels(self, method: Method) -> list[str]:
        form = "{gamma}" if len(self.trait_names) == 1 else "{gamma}/{trait_gamma}"
        return [("{panel}:" * ("panel" in c) + form).format(**c) for c in self.choices(method)]

    def blank(self, n_sets: int) -> dict[str, Any]:
        """Return (sets, rows) arrays in which nothing is tested. A test's are "name/column"."""
        shape = (n_sets, len(self.labels))
        arrays: dict[str, Any] = {
            "n_variants": np.zeros(shape, dtype=np.int32),
            "status": np.full(shape, CODES["no_variants"], dtype=np.uint8),
        }
        for method in self.methods:
            own: dict[str, Any] = {name: np.full(shape, np.nan) for name in ("neglog10p", "stat")}
            own["status"] = np.zeros(shape, dtype=np.uint8)
            if isinstance(method, PermutedSetMethod):
                own |= {name: np.full(shape, np.nan) for name in ("log10_se", "strength")}
                own |= {name: np.zeros(shape, dtype=bool) for name in ("bound", "open", "tail")}
            if method.takes_panels:
                own["winner"] = np.zeros(n_sets, dtype=np.int16)
                n_candidates = len(self.choices(method))
                own["candidates"] = np.full((n_sets, n_candidates), np.nan, dtype=np.float32)
            arrays |= {f"{method.name}/{name}": values for name, values in own.items()}
        return arrays


def record_draws(
    arrays: dict[str, Any], method: Method, place: tuple[int, int], result: SetPValue
) -> None:
    """Enter a p-value from plain draws. It stays `open` if they could not make it precise."""
    record_p_value(arrays, method, place, vars(result.found))
    arrays[f"{method.name}/status"][place] = CODES["ok"]
    arrays[f"{method.name}/strength"][place] = result.strength
    arrays[f"{method.name}/open"][place] = result.shortfall > 1


def record_p_value(
    arrays: dict[str, Any], method: Method, place: tuple[int, int], found: dict[str, Any]
) -> None:
    """Enter the fields of a `PValues` with one row."""
    for name in ("neglog10p", "log10_se", "bound"):
        arrays[f"{method.name}/{name}"][place] = found[name][0]
    if method.takes_panels:
        arrays[f"{method.name}/stat"][place] = np.max(found["candidates"])
        for name in ("winner", "candidates"):
            arrays[f"{method.name}/{name}"][place[0]] = found[name][0]
