"""The tests and the null that the options choose, and what follows before any data is read."""

from dataclasses import dataclass, replace
from functools import cached_property

from daskgwas.errors import InputError
from daskgwas.methods.base import AnalyticMethod, Method, StudyShape
from daskgwas.methods.objections import require_unrelated
from daskgwas.methods.registry import find_methods
from daskgwas.methods.resampling.base import ResamplingMethod
from daskgwas.methods.resampling.transforms import Transform
from daskgwas.nulls.schemes.base import NullScheme, find_scheme
from daskgwas.options.methods import MethodOptions


@dataclass(frozen=True)
class ChosenTests:
    """`grouped` says that --permute-within is given."""

    options: MethodOptions
    grouped: bool = False

    @cached_property
    def methods(self) -> list[Method]:
        return find_methods(self.options.test, self.options.unit)

    @cached_property
    def analytic(self) -> list[AnalyticMethod]:
        return [method for method in self.methods if isinstance(method, AnalyticMethod)]

    @cached_property
    def resampling(self) -> list[ResamplingMethod]:
        return [method for method in self.methods if isinstance(method, ResamplingMethod)]

    @cached_property
    def scheme(self) -> NullScheme:
        return find_scheme(self.options.null)

    @property
    def transforms(self) -> list[Transform]:
        """Those that are made once for the scan. A paper's null makes them for each variant."""
        shared = [] if self.scheme.as_published else self.resampling
        wanted = (each.transform for method in shared for each in method.candidates(self.options))
        return list(dict.fromkeys(wanted))

    @property
    def closed_form(self) -> bool:
        return not self.resampling and all(method.closed_form for method in self.analytic)

    @property
    def pooled(self) -> bool:
        """Whether variants share null tables.

        Under --permute-within a variant's variance in each group is part of its null.
        """
        alone = self.scheme.follows_variants and (self.options.no_pooling or self.grouped)
        return not (alone or self.scheme.as_published)

    @property
    def own_draws(self) -> int:
        """The fewest draws that each variant takes for itself."""
        return self.options.min_draws if self.resampling and not self.pooled else 0

    def require_known(self) -> None:
        """Refuse a misspelt test or null, before any file is read."""
        _ = self.methods, self.scheme

    def only(self, method: Method) -> "ChosenTests":
        return replace(self, options=replace(self.options, test=(method.name,)))

    def weighs(self, resampling: bool) -> bool:
        """Say whether the resampling tests, or the analytic ones, use the sample weights."""
        if self.options.sample_weights == "auto":
            return resampling and self.options.scale != "none" and not self.scheme.as_published
        return self.options.sample_weights == "on"

    @property
    def weighted(self) -> list[str]:
        """The names of the tests that use the sample weights."""
        return [m.name for m in self.methods if self.weighs(m.takes_panels and not m.classical)]

    def review(self, shape: StudyShape) -> list[str]:
        """Return warnings about the tests and the null in this study, or raise `InputError`."""
        warnings = self._review_for_relatives(shape) if shape.mixed_model else []
        warnings += [text for method in self.methods for text in method.review(shape, self.options)]
        analytic = [method.name for method in self.methods if not method.resamples]
        if self.grouped and analytic:
            warnings.append(f"--permute-within does not apply to {', '.join(analytic)}.")
        if len(analytic) == len(self.methods):
            return warnings
        if self.grouped and not self.scheme.permutes:
            raise InputError(
                f"--null {self.scheme.name} permutes nothing, so it cannot honour "
                "--permute-within. Use --null permutation, or add the groups to the covariates."
            )
        return warnings + self.scheme.doubts(shape.n_samples, shape.n_covariates)

    def _review_for_relatives(self, shape: StudyShape) -> list[str]:
        for method in self.methods:
            if not method.allows_relatives:
                score = "score" if self.options.unit == "sets" else "gee-score"
                require_unrelated(method.name, shape, f"--test {score} or --test pom-aspu")
        if self.scheme.as_published:
            require_unrelated(f"--null {self.scheme.name}", shape, "--null permutation")
        if self.grouped:
            require_unrelated("--permute-within", shape, "the groups as covariates")
        analytic = [method.name for method in self.methods if not method.resamples]
        if not (analytic and (shape.n_binary or shape.n_incomplete_traits)):
            return []
        return [
            f"Under --mixed-model, the tails of {', '.join(analytic)} take binary and incomplete "
            "traits to be normal. They are liberal for rare alleles where cases or values are "
            "few. --test pom-aspu permutes, and holds its level."
        ]
