"""One trait given the covariates: linear, logistic or proportional odds."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers
from daskgwas.methods.base import StudyData
from daskgwas.models.design import orthonormal_basis
from daskgwas.models.fits.least_squares import adjusted_traits, observed_patterns
from daskgwas.models.fits.logistic import null_probabilities
from daskgwas.models.fits.ordinal_trait import fit_ordinal

Kind = Literal["quantitative", "binary", "ordinal"]

_SMALLEST_WEIGHT = 1e-12
# Where the covariates separate a trait's levels, the fit stops with residuals below this.
_SEPARATED = 1e-4


@dataclass(frozen=True)
class NullModel:
    """Traits that share their people and their weights. Only quantitative traits can share.

    Genotypes g have the scores g'·residuals, with covariance dispersion·g'(diag(w) - BB')g.

    Attributes
    ----------
    traits
        The numbers of its traits.
    values, residuals
        (people, traits).
    weights, estimated
        w, and B: what is lost by estimating the effects of the covariates.
    """

    kind: Kind
    traits: Integers
    people: Booleans
    basis: Floats
    values: Floats
    residuals: Floats
    dispersion: Floats
    weights: Floats
    estimated: Floats

    @property
    def residual_df(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]

    def factor(self, adjusted: Floats) -> Floats:
        """Map (variants, people) least-squares residuals to H, whose scores have covariance HH'."""
        if self.kind == "quantitative":
            return adjusted
        directions, shrinkage = self._square_root
        weighted = adjusted * np.sqrt(self.weights)
        return weighted - (weighted @ directions * shrinkage) @ directions.T

    @cached_property
    def weighted_basis(self) -> Floats:
        """Orthonormal columns that span the covariates times the root of the weights."""
        return np.linalg.qr(self.basis * np.sqrt(self.weights)[:, None])[0]

    @cached_property
    def _square_root(self) -> tuple[Floats, Floats]:
        relative = self.estimated / np.sqrt(self.weights)[:, None]
        directions, sizes, _ = np.linalg.svd(relative, full_matrices=False)
        left = 1 - sizes**2
        return directions, 1 - np.sqrt(np.where(left > 1e-10, left, 0))


def null_models(data: StudyData, ordinal: Booleans) -> list[NullModel]:
    """Fit every trait among the people who have it. One with nothing left gets no model."""
    return [
        model
        for people, traits in observed_patterns(data.traits)
        for model in _models_of(data, ordinal, people, traits)
    ]


def _models_of(
    data: StudyData, ordinal: Booleans, people: Booleans, traits: Integers
) -> Iterator[NullModel]:
    if people.sum() < 3:
        return
    basis = orthonormal_basis(data.design[people])
    if len(basis) - basis.shape[1] < 2:
        return
    discrete = (data.binary | ordinal)[traits]
    residuals = adjusted_traits(data.traits[np.ix_(np.flatnonzero(people), traits)], basis)
    varies = residuals.any(axis=0)
    if (chosen := varies & ~discrete).any():
        yield _linear(traits[chosen], people, basis, residuals[:, chosen], data.options.scale)
    for trait in traits[varies & discrete]:
        fit = _logistic if data.binary[trait] else _proportional_odds
        model = fit(np.array([trait]), people, basis, data.traits[people, trait, None])
        if np.abs(model.residuals).max() > _SEPARATED:
            yield model


def _linear(
    traits: Integers, people: Booleans, basis: Floats, residuals: Floats, scale: str
) -> NullModel:
    variances = (residuals**2).sum(axis=0) / (len(basis) - basis.shape[1])
    if scale != "none":
        residuals, variances = residuals / np.sqrt(variances), np.ones(len(traits))
    weights = np.ones(len(basis))
    return NullModel(
        "quantitative", traits, people, basis, residuals, residuals, variances, weights, basis
    )


def _logistic(trait: Integers, people: Booleans, basis: Floats, values: Floats) -> NullModel:
    fitted = null_probabilities(values, basis)
    weights = np.maximum(fitted * (1 - fitted), _SMALLEST_WEIGHT)
    estimated = np.sqrt(weights) * np.linalg.qr(np.sqrt(weights) * basis)[0]
    residuals = values - fitted
    return NullModel(
        "binary", trait, people, basis, values, residuals, np.ones(1), weights[:, 0], estimated
    )


def _proportional_odds(
    trait: Integers, people: Booleans, basis: Floats, values: Floats
) -> NullModel:
    fit = fit_ordinal(values[:, 0], basis)
    sizes, vectors = np.linalg.eigh(fit.information)
    kept = sizes > 1e-12 * sizes[-1]
    estimated = fit.cross @ (vectors[:, kept] / np.sqrt(sizes[kept]))
    weights, residuals = np.maximum(fit.weights, _SMALLEST_WEIGHT), fit.residuals[:, None]
    return NullModel(
        "ordinal", trait, people, basis, values, residuals, np.ones(1), weights, estimated
    )
