"""What drives one variant's association: traits, powers, regions and networks."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from daskgwas.arrays import Floats
from daskgwas.errors import InputError
from daskgwas.io.exports.output import staged, text_output
from daskgwas.io.exports.tsv import p_values, write_tsv
from daskgwas.models.adjustment import regress_out
from daskgwas.nulls.max_t import permute_variant
from daskgwas.pipelines.effects.fitting import EffectFitter
from daskgwas.pipelines.effects.from_scores import ScoreEffects
from daskgwas.reporting.caveats import group_text
from daskgwas.reporting.columns import for_users, outcome_of, variant_label
from daskgwas.reporting.explaining import wording
from daskgwas.reporting.explaining.networks import Connectome
from daskgwas.reporting.explaining.trait_effects import (
    corrected_columns,
    effect_columns,
    trait_deviations,
    without_covariates,
)
from daskgwas.reporting.explaining.winning_panels import WinningPanels
from daskgwas.stores.cifti_template import read_template
from daskgwas.stores.result import ResultStore
from daskgwas.stores.study import StoredStudy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from daskgwas.reporting.explaining.set_explanation import SetExplanation

TABLES = ("traits", "tests", "powers", "regions", "networks", "matrix", "panel", "variants")
FIGURES = ("matrix", "edges", "regions", "effects", "genotypes", "powers", "panel")
_LEADING_TRAITS = 4
_FEWEST_EDGES, _MOST_EDGES = 20, 100


@dataclass(frozen=True, repr=False)
class Explanation:
    """One variant's effects. The tables are those that `daskgwas explain` writes.

    Attributes
    ----------
    variant
        Its row of the result.
    traits, tests, powers, regions, networks, matrix, panel
        DataFrames, or None where they do not apply.
    """

    variant: pd.Series
    traits: pd.DataFrame
    tests: pd.DataFrame
    powers: pd.DataFrame | None
    regions: pd.DataFrame | None
    networks: pd.DataFrame | None
    matrix: pd.DataFrame | None
    panel: pd.DataFrame | None
    _store: ResultStore = field(compare=False)
    _dosages: Floats | None
    _connectome: Connectome | None
    _n_permutations: int

    @cached_property
    def summary(self) -> list[str]:
        """The findings in words, a paragraph at a time."""
        paragraphs = [
            wording.variant_text(self.variant, self.tests),
            group_text(self._store),
            wording.traits_text(self.traits, self.variant, self._n_permutations),
            *wording.powers_texts(self.powers, len(self.traits)),
            *wording.panel_texts(self.panel),
            wording.networks_text(self.networks),
            wording.regions_text(self.regions),
            wording.units_text(self._store),
            wording.WINNERS_CURSE,
        ]
        return [paragraph for paragraph in paragraphs if paragraph]

    def __repr__(self) -> str:
        return "\n\n".join(self.summary)

    def figures(self) -> dict[str, "Figure"]:
        """Draw every figure that applies, by name."""
        drawn = {name: draw_figure(self, name) for name in FIGURES}
        return {name: figure for name, figure in drawn.items() if figure is not None}


def explain_row(
    store: ResultStore, row: int, n_permutations: int, panels: WinningPanels | None = None
) -> Explanation:
    """Explanations of several variants are quicker if they share `panels`."""
    study = store.study
    variant = for_users(store.take(np.array([row]))).iloc[0]
    dosages = (
        None if store.sites else store.genotypes().take(np.array([row])).dosages[0].astype(float)
    )
    if not variant["n"] if dosages is None else np.isnan(dosages).all():
        raise InputError(
            f"The result has no genotypes for {variant_label(variant)} (status: "
            f"{variant['status']}). Choose another variant, or run a scan that includes it."
        )
    effects = EffectFitter(store).fit(np.array([row]))
    if np.isnan(effects.beta).all():
        raise InputError(
            f"{variant_label(variant)} has no effect to estimate: its genotypes do not vary among "
            f"the analysed samples once the covariates are allowed for (status: "
            f"{variant['status']}). Choose another variant."
        )
    connectome = Connectome.of(study)
    membership = connectome.membership if connectome else np.zeros((len(study.trait_table), 0))
    draws = membership, n_permutations, permutation_seed(store)
    if dosages is None:
        combined = ScoreEffects(store)
        null, deviations = combined.trait_null(row, *draws), combined.deviations()
    else:
        whitened = for_permuting(study, variant["chromosome"], dosages)
        null, deviations = permute_variant(*whitened, *draws, study.groups), trait_deviations(study)

    traits = pd.DataFrame(
        effect_columns(
            effects.n[0], effects.beta[0], effects.standard_error[0], effects.neglog10p[0]
        )
    )
    traits.insert(0, "trait", study.trait_table["name"])
    traits.insert(1, "effect_allele", variant["effect_allele"])
    traits.insert(traits.columns.get_loc("p"), "z", effects.z[0])
    traits = traits.assign(**corrected_columns(traits["neglog10p"].to_numpy(), null.strongest))
    traits["df"], traits["trait_sd"] = effects.df[0].clip(0), deviations
    regions = networks = matrix = None
    if connectome:
        traits = traits.join(connectome.edge_names())
        significant = traits["significant"].to_numpy()
        regions, networks = connectome.summaries(effects.z[0], significant, null)
        matrix = connectome.labelled_matrix(effects.z[0])
    traits = traits.sort_values("neglog10p", ascending=False, kind="stable")
    tests = pd.concat([outcome_of(store, test, np.array([row])) for test in store.tests])
    tables = (traits, tests.reset_index(drop=True), _powers(store, row), regions, networks, matrix)
    panel = (panels or WinningPanels(store)).table(row, variant["chromosome"])
    return Explanation(variant, *tables, panel, store, dosages, connectome, n_permutations)


def permutation_seed(store: ResultStore) -> np.random.SeedSequence:
    """Every variant gets the same permutations, so its place in the file changes nothing."""
    return np.random.SeedSequence([store.attrs["options"]["seed"], *b"explain"])


def for_permuting(
    study: StoredStudy, chromosome: str, dosages: Floats
) -> tuple[Floats, Iterable[Floats], Floats]:
    """Return the dosages, the traits' tiles and the basis, whitened if there are relatives."""
    tiles, basis = (study.traits(*tile) for tile in study.tiles), study.basis
    if relatives := study.mixed_model(study.model_numbers(np.array([chromosome]))[0]):
        adjust = partial(regress_out, basis=basis)
        tiles = (relatives.whiten_traits(adjust(tile)) for tile in tiles)
        dosages, basis = relatives.whiten_genotypes(adjust(dosages[:, None]).T)[0], relatives.basis
    return dosages, tiles, basis


def _powers(store: ResultStore, row: int) -> pd.DataFrame | None:
    """List the candidates of every adaptive test that gave this variant a p-value."""
    tables = []
    for test in store.attrs["candidates"]:
        outcome = outcome_of(store, test, np.array([row])).iloc[0]
        if np.isnan(outcome["neglog10p"]):
            continue
        values = store.candidates(test, np.array([row])).iloc[0]
        # A label is [panel:]gamma[@threshold].
        labels = values.index.str.extract("(?:(.*):)?([^@]*)@?(.*)")
        neglog10p = values.to_numpy(float)
        table = pd.DataFrame(
            {
                "test": test,
                "gamma": labels[1],
                "threshold": pd.to_numeric(labels[2], errors="coerce"),
                "p": p_values(neglog10p),
                "neglog10p": neglog10p,
                "bound": bool(outcome["bound"]) & (neglog10p >= np.nanmax(neglog10p) - 1e-4),
                "winner": labels[1] == outcome["gamma"],
            }
        )
        if "panel" in outcome:
            table.insert(1, "panel", labels[0])
            table["winner"] &= table["panel"] == outcome["panel"]
        if "threshold" in outcome:
            table["winner"] &= np.isclose(table["threshold"], float(outcome["threshold"]))
        tables.append(table.dropna(subset="neglog10p"))
    return pd.concat(tables, ignore_index=True) if tables else None


def draw_figure(explanation: Explanation, name: str) -> "Figure | None":
    """Draw one of `FIGURES`, or return None where it does not apply."""
    from daskgwas.reporting.figures import connectome as brain
    from daskgwas.reporting.figures import traits as plain
    from daskgwas.reporting.figures.style import as_label

    variant, traits, connectome = explanation.variant, explanation.traits, explanation._connectome
    label, allele = as_label(variant_label(variant)), as_label(variant["effect_allele"], 12)
    title = f"{label}, allele {allele}"
    if name == "effects":
        return plain.effects(traits, label, allele)
    if name == "genotypes":
        study, dosages = explanation._store.study, explanation._dosages
        if dosages is None:
            return None
        leading = traits.dropna(subset="beta")["trait"].head(_LEADING_TRAITS)
        values = {text: without_covariates(study, at, dosages) for at, text in leading.items()}
        return plain.by_genotype(values, dosages, (variant["other_allele"], allele), label)
    if name == "powers":
        return None if explanation.powers is None else plain.powers(explanation.powers)
    if name == "panel":
        return None if explanation.panel is None else plain.panel_scores(explanation.panel, title)
    if connectome is None:
        return None
    if name == "regions":
        return brain.region_summary(explanation.regions, label)
    in_order = traits.sort_index()
    if name == "matrix":
        z = connectome.matrix(in_order["z"].to_numpy())
        return brain.matrices(z, connectome.regions, explanation.networks, title)
    edges = in_order.loc[connectome.traits].assign(a=connectome.a, b=connectome.b)
    edges = edges.dropna(subset="z").sort_values("neglog10p", ascending=False)
    edges = edges.head(np.clip(edges["significant"].sum(), _FEWEST_EDGES, _MOST_EDGES))
    title += f": the {len(edges)} strongest edges, {edges['significant'].sum()} significant"
    return brain.strongest_edges(edges, connectome.regions, title)


def write_explanation(
    explanation: "Explanation | SetExplanation", folder: Path
) -> dict[str, "Figure"]:
    """Write the summary and the tables, and return the figures that are to be saved beside them."""
    figures = explanation.figures()
    clear_explanation(folder)
    with text_output(folder / "summary.txt") as file:
        file.write(f"{explanation!r}\n")
    for name in TABLES:
        if (table := getattr(explanation, name, None)) is not None:
            write_tsv(folder / f"{name}.tsv", table, index=name == "matrix")
    if template := read_template(explanation._store.path):
        ending, content = template.fill(explanation.traits.set_index("trait")["z"], "z")
        with staged(folder / f"z{ending}") as path:
            path.write_bytes(content)
    return figures


def clear_explanation(folder: Path) -> None:
    """Remove an earlier explanation's files, which would pass for this one's, and no others."""
    names = [f"{name}.{kind}" for name in (*FIGURES, "variants") for kind in ("png", "pdf")]
    names += [f"z.{kind}.nii" for kind in ("pconn", "pscalar", "dscalar")]
    for name in (*names, *(f"{name}.tsv" for name in TABLES), "summary.txt"):
        (folder / name).unlink(missing_ok=True)
