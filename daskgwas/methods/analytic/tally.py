"""Gathering a block's outcome from the chunks in which it is computed."""

from collections.abc import Callable

import numpy as np

from daskgwas.arrays import Floats, Integers
from daskgwas.methods.base import BlockTest, Outcome, VariantBlock
from daskgwas.models.residuals import NOTHING_LEFT

# Why an analytic test can fail for one variant.
REASONS = {
    NOTHING_LEFT: "The covariates leave nothing of the variant.",
    "constant_traits": "No trait varies, beyond the covariates, among the called samples.",
    "too_few_samples": "The called samples leave no residual degree of freedom.",
    "too_few_carriers": "A sandwich covariance needs more carriers than traits.",
    "one_genotype": "Everyone has the same genotype after `--coding`.",
    "separation": "The full model predicts some samples perfectly, so an estimate is infinite.",
    "no_convergence": "The fit did not converge in 100 steps.",
    "singular_covariance": "The covariance of the statistic cannot be inverted.",
}


class Tally:
    """Statistics and reasons for failure. A variant keeps the first reason that it is given."""

    def __init__(self, n_variants: int, extras: tuple[str, ...] = ()) -> None:
        self._status = np.full(n_variants, "ok", dtype=object)
        self._failed = np.zeros(n_variants, dtype=bool)
        self._values = {name: np.full(n_variants, np.nan) for name in ("stat", "p", *extras)}

    def fail(self, rows: Integers, reason: str) -> None:
        rows = rows[~self._failed[rows]]
        self._status[rows], self._failed[rows] = reason, True

    def record(self, rows: Integers, stat: Floats, neglog10p: Floats, **extras: Floats) -> None:
        for name, values in {"stat": stat, "p": neglog10p, **extras}.items():
            self._values[name][rows] = values

    def outcome(self) -> Outcome:
        finite = np.isfinite(list(self._values.values())).all(axis=0)
        self.fail(np.flatnonzero(~finite), "singular_covariance")
        values = {name: np.where(self._failed, np.nan, v) for name, v in self._values.items()}
        return Outcome(values.pop("stat"), values.pop("p"), self._status, values)


def tallied(test: Callable[[VariantBlock, Tally], None], extras: tuple[str, ...] = ()) -> BlockTest:
    """Give a test a new tally for each block. What is not finite gets a reason, not a warning."""

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def outcome(block: VariantBlock) -> Outcome:
        tally = Tally(len(block.genotypes), extras)
        test(block, tally)
        return tally.outcome()

    return outcome
