"""What drives a set's association: which of its variants, and which traits."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats, Integers
from daskgwas.errors import InputError
from daskgwas.models.fits.batched import in_chunks
from daskgwas.nulls.max_t import group_scores, permute_variant
from daskgwas.options.results import USUAL_PERMUTATIONS
from daskgwas.pipelines.effects.fitting import EffectFitter
from daskgwas.reporting.columns import naming_of, outcome_of, variant_labels
from daskgwas.reporting.explaining import set_wording, wording
from daskgwas.reporting.explaining.explanation import for_permuting, permutation_seed
from daskgwas.reporting.explaining.networks import Connectome
from daskgwas.reporting.explaining.trait_effects import corrected_columns, effect_columns
from daskgwas.reporting.lookup import NAMING_COLUMNS
from daskgwas.stores.result import ResultStore
from daskgwas.stores.set_members import read_members

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EFFECTS_AT_ONCE = 2**21
# By default the permutations take about this many multiplications, which is some ten seconds.
_USUAL_PRODUCTS, _FEWEST_PERMUTATIONS = 2**36, 200
_DRAWN_VARIANTS, _DRAWN_TRAITS = 40, 15


@dataclass(frozen=True, repr=False)
class SetExplanation:
    """One set's variants and traits. The tables are those that `daskgwas explain` writes.

    Attributes
    ----------
    set
        Its name and place.
    variants, traits
        The strongest first, each with the other kind's member that it is most associated with.
    tests
        The scan's outcomes for the set.
    """

    set: pd.Series
    variants: pd.DataFrame
    traits: pd.DataFrame
    tests: pd.DataFrame
    _store: ResultStore = field(compare=False)
    _fitter: EffectFitter = field(compare=False)
    _n_permutations: int

    @cached_property
    def summary(self) -> list[str]:
        """The findings in words, a paragraph at a time."""
        return [
            set_wording.set_text(self.set, self.tests, len(self.variants)),
            *set_wording.powers_texts(self.tests, len(self.variants), len(self.traits)),
            set_wording.variants_text(self.variants, self._n_permutations),
            set_wording.traits_text(self.traits),
            wording.units_text(self._store),
            set_wording.WINNERS_CURSE,
        ]

    def __repr__(self) -> str:
        return "\n\n".join(self.summary)

    def figures(self) -> dict[str, "Figure"]:
        """Draw every figure, by name."""
        from daskgwas.reporting.figures import sets

        variants = self.variants.head(_DRAWN_VARIANTS).sort_index()
        traits = self.traits.dropna(subset="z").head(_DRAWN_TRAITS)
        z = self._fitter.fit(variants.index.to_numpy(), traits.index.to_numpy()).z
        effects = pd.DataFrame(z.T, traits["trait"], variant_labels(variants))
        return {
            "variants": sets.variant_scores(self.variants, self.set["set_id"]),
            "effects": sets.effect_grid(effects, self.set["set_id"]),
        }


def explain_set(store: ResultStore, rows: Integers, n_permutations: int | None) -> SetExplanation:
    """Explain the set that has these rows of the result."""
    described = naming_of(store, rows)
    place = described.iloc[0][["set_id", "chromosome", "start", "end"]]
    if (described["status"] != "ok").all():
        raise InputError(f"{place['set_id']} was not tested: {described['status'].iloc[0]}.")
    study, members = store.study, read_members(store.path, rows[0] // len(rows))
    chromosome = store.column("chromosome", rows[0], rows[0] + 1)[0]
    if n_permutations is None:
        products = len(members) * len(study.design) * (len(study.trait_table) + 200)
        n_permutations = int(
            np.clip(_USUAL_PRODUCTS // products, _FEWEST_PERMUTATIONS, USUAL_PERMUTATIONS)
        )
    fitter = EffectFitter(store, chromosome=chromosome)
    variants, traits = _strongest_pairs(fitter, members)
    scores, largest_scores, strongest = _permute(store, variants, chromosome, n_permutations)

    variants = variants.drop(columns=["sum_z", "sum_squares"]).assign(score=scores)
    variants = variants.assign(**corrected_columns(scores, largest_scores))
    traits = traits.assign(**corrected_columns(traits["neglog10p"].to_numpy(), strongest))
    if connectome := Connectome.of(study):
        traits = traits.join(connectome.edge_names())
    outcomes = (outcome_of(store, test, rows) for test in store.tests)
    tests = pd.concat([described[["trait"]].join(each) for each in outcomes]).dropna(
        subset="status"
    )
    return SetExplanation(
        place,
        variants.sort_values("score", ascending=False, kind="stable"),
        traits.sort_values("neglog10p", ascending=False, kind="stable"),
        tests.reset_index(drop=True),
        store,
        fitter,
        n_permutations,
    )


def _strongest_pairs(fitter: EffectFitter, members: Integers) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tabulate the variants by their rows, and each trait with its strongest variant."""
    names = fitter.store.study.trait_table["name"]
    named = fitter.store.genotypes().take_variants(members)[list(NAMING_COLUMNS)]
    variants, traits, squares = [], pd.DataFrame(), np.zeros((2, len(names)))
    for rows in in_chunks(members, len(names), _EFFECTS_AT_ONCE):
        effects = fitter.fit(rows)
        columns = effect_columns(effects.n, effects.beta, effects.standard_error, effects.neglog10p)
        columns["z"], depths = effects.z, np.nan_to_num(effects.neglog10p, nan=-1)
        z, counts = np.nan_to_num(effects.z), (depths >= 0).sum(axis=1)
        squares += (z**2).sum(axis=0), (depths >= 0).sum(axis=0)

        best = np.arange(len(rows)), depths.argmax(axis=1)
        own = {
            "effect_allele_frequency": effects.frequency[best],
            "strongest_trait": names.to_numpy()[best[1]],
            **{name: columns[name][best] for name in ("beta", "standard_error", "z", "p")},
            "sum_z": z.sum(axis=1),
            "sum_squares": (z**2).sum(axis=1),
            "mean_z": z.sum(axis=1) / counts.clip(1),
            "rms_z": np.sqrt((z**2).sum(axis=1) / counts.clip(1)),
        }
        variants.append(named.loc[rows].assign(**own)[counts > 0])

        best = depths.argmax(axis=0), np.arange(len(names))
        leads = named.loc[rows[best[0]]]
        found = pd.DataFrame({name: values[best] for name, values in columns.items()})
        found.insert(0, "effect_allele", leads["effect_allele"].to_numpy())
        found.insert(0, "variant_id", variant_labels(leads).to_numpy())
        traits = pd.concat([traits, found]).sort_values("neglog10p", ascending=False, kind="stable")
        traits = traits[~traits.index.duplicated()].sort_index()
    traits.insert(0, "trait", names)
    return pd.concat(variants), traits.assign(rms_z=np.sqrt(squares[0] / squares[1].clip(1)))


def _permute(
    store: ResultStore, variants: pd.DataFrame, chromosome: str, count: int
) -> tuple[Floats, Floats, Floats]:
    """Return the variants' scores, and each permutation's largest score and largest -log10 p."""
    source, study = store.genotypes(), store.study
    draws = np.ones((len(study.trait_table), 1)), count, permutation_seed(store), study.groups
    scores, largest, strongest = [], np.full(count, -np.inf), np.zeros(count)
    for rows in in_chunks(variants.index.to_numpy(), len(study.design), _EFFECTS_AT_ONCE):
        for row, dosages in zip(rows, source.take(rows).dosages.astype(float), strict=True):
            # With nobody left out, every variant takes the same permutations, which keeps the LD.
            filled = np.nan_to_num(dosages, nan=np.nanmean(dosages))
            whitened, tiles, basis = for_permuting(study, chromosome, filled)
            null = permute_variant(whitened, tiles, basis, *draws)
            sums, squares = variants.loc[row, ["sum_z", "sum_squares"]].to_numpy(float)[:, None]
            observed, permuted = group_scores(sums, squares, null)
            scores.append(observed[0])
            largest = np.fmax(largest, permuted[:, 0])
            strongest = np.fmax(strongest, null.strongest)
    return np.array(scores), largest, strongest
