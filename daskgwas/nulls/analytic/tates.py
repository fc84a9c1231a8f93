"""TATES: Simes' test with effective numbers of p-values (van der Sluis et al. 2013)."""

import numpy as np

from daskgwas.arrays import Floats

# The authors' polynomial from the correlation of two traits to that of their p-values.
_POLYNOMIAL = (
    0.2178970393,
    -0.0218930325,
    0.1095155903,
    0.0148755138,
    0.6226249243,
    -0.0022965148,
    -0.0007609278,
)


class Tates:
    """The test for (variants or 1, traits, traits) correlations. Build once and call often."""

    def __init__(self, correlations: Floats) -> None:
        from daskgwas.nulls.analytic.tates_kernels import effective_number

        traits = np.arange(correlations.shape[1])
        self._related = np.ascontiguousarray(np.polyval(_POLYNOMIAL, correlations))
        self._related[:, traits, traits] = 1
        shared = len(correlations) == 1
        self._whole = effective_number(self._related[0], traits) if shared else (np.nan, np.nan)

    def neglog10p(self, each: Floats) -> Floats:
        """Combine (variants, traits) -log10 p-values. A trait whose value is NaN is left out."""
        from daskgwas.nulls.analytic.tates_kernels import combine

        return combine(each, np.argsort(-each, axis=1), self._related, self._whole)
