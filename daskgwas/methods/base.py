"""What a test is: an entry of the registry, what it is given and what it returns."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from daskgwas.arrays import Booleans, Floats, Texts
from daskgwas.models.genotypes import Genotypes
from daskgwas.options.methods import MethodOptions

if TYPE_CHECKING:
    from daskgwas.models.mixed.model import MixedModel
    from daskgwas.models.residuals import Residuals

T = TypeVar("T")


class Sharing:
    """Lets the tests of a scan build something once between them."""

    @cached_property
    def _built(self) -> dict[Hashable, Any]:
        return {}

    def shared(self, key: Hashable, build: Callable[[], T]) -> T:
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]


@dataclass(frozen=True)
class StudyShape:
    """What decides whether a test suits a study, known before any work."""

    n_samples: int
    n_covariates: int  # with the intercept
    n_traits: int
    n_binary: int = 0
    n_incomplete_traits: int = 0
    n_complete_samples: int = 0
    correlations: bool = False
    mixed_model: str | None = None  # "families" or "dense"

    @property
    def residual_df(self) -> int:
        return self.n_samples - self.n_covariates


@dataclass(frozen=True)
class StudyData(Sharing):
    """The arrays that a test is prepared from, in float64.

    Attributes
    ----------
    design
        (samples, columns), of full rank, with the intercept first.
    traits
        (samples, traits), NaN where missing. Unadjusted, except that --scale rank and sample
        weights have been applied where they are asked for. Correlations are Fisher's z.
    binary
        Which traits are 0 or 1 and take a logistic model.
    """

    design: Floats
    traits: Floats
    binary: Booleans
    options: MethodOptions = field(default_factory=MethodOptions)

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal columns that span the design. The first is constant."""
        from daskgwas.models.design import orthonormal_basis

        return orthonormal_basis(self.design)


class VariantBlock(Sharing):
    """Variants that passed QC, with the fits that several tests share."""

    def __init__(
        self, genotypes: Genotypes, basis: Floats, relatives: "MixedModel | None" = None
    ) -> None:
        self.genotypes = genotypes
        self.basis = basis
        self.relatives = relatives
        self._residuals = Sharing()

    def for_other_traits(self) -> "VariantBlock":
        """Return a block that shares these residuals, and no fit that involves the traits."""
        other = VariantBlock(self.genotypes, self.basis, self.relatives)
        other._residuals = self._residuals
        return other

    def __getitem__(self, variants: Booleans) -> "VariantBlock":
        return VariantBlock(self.genotypes[variants], self.basis, self.relatives)

    def residuals(self, model: str) -> "Residuals":
        """Return unit residuals under "pom" or "linear", fitted once and whitened for relatives."""
        from daskgwas.models.residuals import genotype_residuals

        fit = partial(genotype_residuals, self.genotypes, self.basis, model, self.relatives)
        return self._residuals.shared(model, fit)

    def whitened(self, model: str) -> "VariantBlock":
        """Return the block as linear tests take it: with relatives, residuals stand for dosages."""
        if not (relatives := self.relatives):
            return self

        def whiten() -> VariantBlock:
            residuals = self.residuals(model)
            dosages = residuals.unit * residuals.norm[:, None].astype(residuals.unit.dtype)
            return VariantBlock(Genotypes(dosages), relatives.basis)

        return self.shared((VariantBlock, model), whiten)


@dataclass(frozen=True)
class Outcome:
    """One analytic test of a block of variants.

    Attributes
    ----------
    status
        "ok", or why the test failed for that variant, whose numbers are then NaN.
    extras
        -log10 of further p-values, under the names in the method's `extra_p_values`.
    """

    stat: Floats
    neglog10p: Floats
    status: Texts
    extras: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def columns(self) -> dict[str, Any]:
        extras = {f"{name}_neglog10p": values for name, values in self.extras.items()}
        return {"neglog10p": self.neglog10p, "stat": self.stat, "status": self.status} | extras


BlockTest = Callable[[VariantBlock], Outcome]
Prepare = Callable[[StudyData], BlockTest]


def no_objection(shape: StudyShape, options: MethodOptions) -> list[str]:
    return []


@dataclass(frozen=True, kw_only=True)
class Method:
    """An entry of the registry. A module of `methods` lists its entries in `METHODS`.

    Attributes
    ----------
    summary
        One line for the help text and the docs.
    review
        Returns warnings about this study, or raises `InputError` naming a test that can work.
    caps_large_p
        Its large p-values are only bounds, so λ is far below 1 even under the null.
    classical
        Whether it stays as its name defines it, without sample weights unless they are asked for.
    """

    name: str
    paper: str
    summary: str
    review: Callable[[StudyShape, MethodOptions], list[str]] = no_objection
    caps_large_p: bool = False
    classical: bool = False
    resamples: ClassVar[bool] = False

    @property
    def takes_panels(self) -> bool:
        """Whether it scores transforms of the adjusted traits, which are weighted by default."""
        return self.resamples

    @property
    def allows_relatives(self) -> bool:
        """Whether it is valid on what a mixed model has whitened."""
        return self.resamples

    @property
    def prefix(self) -> str:
        """The start of its result columns."""
        return self.name.replace("-", "_")

    def columns(self, options: MethodOptions) -> dict[str, Any]:
        """Return the dtype of each of its result columns, by the name after the prefix."""
        return {"neglog10p": np.float64, "stat": np.float64, "status": str}


@dataclass(frozen=True, kw_only=True)
class AnalyticMethod(Method):
    """A test whose p-value needs no draws. `prepare` runs once in each worker.

    `closed_form` says that, for quantitative traits, nothing is fitted or integrated for a variant.
    Such a test runs on a mixed model's linear residuals as it is. Another may name, in `whitened`,
    the model of the residuals and the `prepare` that it takes there.
    """

    prepare: Prepare
    whitened: tuple[str, Prepare] | None = None
    extra_p_values: tuple[str, ...] = ()
    closed_form: bool = False

    @property
    def allows_relatives(self) -> bool:
        return self.closed_form or self.whitened is not None

    def columns(self, options: MethodOptions) -> dict[str, Any]:
        extras = {f"{extra}_neglog10p": np.float64 for extra in self.extra_p_values}
        return super().columns(options) | extras
