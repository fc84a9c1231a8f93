"""Whether a variant's effects differ between sites: Cochran's Q for many traits at once."""

from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from daskgwas.arrays import Floats
from daskgwas.models.panels.components import Components, ridge
from daskgwas.models.panels.mixture import UnitColumns
from daskgwas.models.site_factors import Stacking
from daskgwas.statistics.distributions import chi2_neglog10p


@dataclass(frozen=True)
class Heterogeneity:
    """Q = Σ |U_c|² - |Σ a_c·U_c|² on whitened traits, which a common effect leaves unchanged.

    A common effect per allele gives site c scores in proportion to a_c, the length of its genotype
    residual. Q is referred to the scaled chi-square with its mean and variance, which are exact
    for residuals that point anywhere. With many people it is Cochran's, on traits·(sites - 1)
    degrees of freedom.

    Attributes
    ----------
    whitened
        (rows, columns): the stacked factors, each over the root of its df, and whitened.
    products
        (sites, sites): the trace of R_c·R_d, for the whitened correlations R.
    """

    stacking: Stacking
    whitened: Floats
    products: Floats

    @classmethod
    def of(cls, stacking: Stacking, factor: Floats) -> "Heterogeneity":
        """`factor` is (rows, traits), for the traits that every site has."""
        total = stacking.dfs.sum()
        # The ridge keeps this steady where traits outnumber people.
        components = Components(UnitColumns([factor]), partial(ridge, total))[0]
        whitened = components * np.sqrt(total / stacking.dfs)[stacking.site_of_row, None]
        products = np.empty((len(stacking.dfs),) * 2)
        for (c, one), (d, other) in combinations_with_replacement(enumerate(stacking.spans), 2):
            products[c, d] = products[d, c] = np.square(whitened[one] @ whitened[other].T).sum()
        return cls(stacking, whitened.astype(np.float32), products)

    def __call__(self, coordinates: Floats, lengths: Floats) -> tuple[Floats, Floats]:
        """Return -log10 p and I², which are NaN for a variant of fewer than two sites.

        `coordinates` are (variants, rows) and `lengths` (variants, sites), both 0 where absent.
        """
        dfs, spans = self.stacking.dfs, self.stacking.spans
        shares = lengths**2 / np.square(lengths).sum(axis=1, keepdims=True).clip(1e-30)
        q, combined = np.zeros(len(lengths)), np.zeros((len(lengths), self.whitened.shape[1]))
        for span, df, share in zip(spans, dfs, shares.T, strict=True):
            scores = coordinates[:, span] @ self.whitened[span] * np.sqrt(df)
            q += np.square(scores).sum(axis=1)
            combined += np.sqrt(share)[:, None] * scores
        q -= np.square(combined).sum(axis=1)

        traces = np.array([np.square(self.whitened[span], dtype=float).sum() for span in spans])
        own = self.products.diagonal()
        kept = (1 - shares) * (lengths > 0)
        variance = kept**2 @ (2 * dfs / (dfs + 2) * (own - traces**2 / dfs))
        variance += 2 * ((shares @ (self.products - np.diag(own))) * shares).sum(axis=1)
        mean = np.where((lengths > 0).sum(axis=1) > 1, kept @ traces, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            neglog10p = chi2_neglog10p(2 * q * mean / variance, 2 * mean**2 / variance)
            return neglog10p, (1 - mean / q.clip(0)).clip(0)
