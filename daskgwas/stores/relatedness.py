"""What a result keeps of its people's kinship and ancestry, in `study/relatedness`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from daskgwas.arrays import Booleans, Floats, Integers, Texts
from daskgwas.models.mixed.dense import DenseModel
from daskgwas.models.mixed.families import VarianceComponents
from daskgwas.models.mixed.pairs import Pairs
from daskgwas.stores import layout


@dataclass(frozen=True)
class Relatedness:
    """Who is related among the analysed people, and what the scan does about it.

    Attributes
    ----------
    cutoff
        The kinship above which a pair counts, or None if relatives could not be looked for.
    estimated
        Whether kinship came from the genotypes, and not from --kinship.
    pairs, n_dropped
        The pairs that remain, and the number of people that --unrelated removed.
    model, components
        The mixed model, if there is one, and for families the traits' variance components.
    left_out
        For the dense model, the chromosomes that have a matrix made from the other chromosomes.
    n_doubtful
        How many pairs remain that look like first-degree relatives, but are below the cutoff.
    """

    cutoff: float | None
    estimated: bool
    pairs: Pairs
    n_dropped: int = 0
    model: Literal["families", "dense"] | None = None
    components: VarianceComponents | None = None
    left_out: tuple[str, ...] = ()
    n_doubtful: int = 0


@dataclass(frozen=True)
class Relationships:
    """What the dense model is made from.

    Attributes
    ----------
    calls, chromosomes
        (samples, variants) int8 calls from across the genome, -1 where missing, and their places.
    matrix
        The user's (samples, samples) relationships, or None to make them from the calls.
    """

    calls: Integers
    chromosomes: Texts
    matrix: Floats | None


@dataclass(frozen=True)
class PrincipalComponents:
    """(samples, components) scores, each one's share of variance, and who they were fitted on."""

    scores: Floats
    shares: Floats
    fitted: Booleans
    n_variants: int

    @property
    def names(self) -> list[str]:
        return [f"genotype_PC{number + 1}" for number in range(len(self.shares))]


def write_relatedness(
    study: Any,
    relatedness: Relatedness,
    relationships: Relationships | None,
    components: PrincipalComponents | None,
) -> None:
    facts = {name: value for name, value in vars(relatedness).items() if name != "pairs"}
    group = study.create_group("relatedness", attributes={"relatives": facts})
    for name, values in vars(relatedness.pairs).items() if len(relatedness.pairs) else ():
        layout.write_array(group, name, ["pair"], values)
    if components:
        group.attrs["pc_variants"] = components.n_variants
        layout.write_array(group, "pc", ["sample", "component"], components.scores)
        layout.write_array(group, "pc_share", ["component"], components.shares)
        layout.write_array(group, "pc_fitted", ["sample"], components.fitted)
    if relationships:
        layout.write_array(group, "calls", ["sample", "variant"], relationships.calls)
        layout.write_array(group, "chromosome", ["variant"], relationships.chromosomes)
        if relationships.matrix is not None:
            layout.write_array(group, "matrix", ["sample", "other"], relationships.matrix)
        layout.create_array(group, "heritability", ["trait"], study["trait"].shape, float)
        n, n_models = len(relationships.calls), 1 + len(relatedness.left_out)
        for name, dimensions, dtype in (
            ("axes", ["sample", "axis"], np.float32),
            ("spectrum", ["axis"], float),
            ("genotype_share", [], float),
        ):
            each = [n] * len(dimensions)
            layout.create_array(
                group, name, ["model", *dimensions], [n_models, *each], dtype, [1, *each]
            )


@dataclass(frozen=True)
class StoredRelatedness:
    path: Path

    def relatedness(self) -> Relatedness | None:
        if not (facts := layout.group_attributes(self.path).get("relatives")):
            return None
        pairs = Pairs.join()
        if (self.path / "kinship").is_dir():
            pairs = Pairs(*map(self._read, vars(pairs)))
        components = facts["components"] and VarianceComponents(*facts["components"])
        restored = {"pairs": pairs, "components": components, "left_out": tuple(facts["left_out"])}
        return Relatedness(**facts | restored)

    def principal_components(self) -> PrincipalComponents | None:
        if not (n_variants := layout.group_attributes(self.path).get("pc_variants")):
            return None
        scores, shares, fitted = map(self._read, ("pc", "pc_share", "pc_fitted"))
        return PrincipalComponents(scores, shares, fitted, n_variants)

    def relationships(self) -> Relationships:
        matrix = self._read("matrix") if (self.path / "matrix").is_dir() else None
        return Relationships(self._read("calls"), self._read("chromosome"), matrix)

    def write_dense_model(self, number: int, model: DenseModel) -> None:
        """Number 0 is the whole genome's, and then come those of `Relatedness.left_out`."""
        for name in ("axes", "spectrum", "genotype_share"):
            layout.write_range(self.path / name, number, np.asarray(getattr(model, name))[None])

    def write_heritabilities(self, values: Floats) -> None:
        layout.write_range(self.path / "heritability", 0, values)

    def heritabilities(self) -> Floats:
        """Each trait's, under the whole genome's dense model."""
        return self._read("heritability")

    def dense_model(self, number: int, design: Floats) -> DenseModel:
        own = slice(number, number + 1)
        axes, spectrum = (self._read(name, own)[0] for name in ("axes", "spectrum"))
        shares = self._read("genotype_share")
        # The whole genome's matrix holds the very variants that its own share was fitted to.
        share = shares[number] if number or len(shares) == 1 else np.median(shares[1:])
        return DenseModel(design, axes, spectrum, float(share))

    def _read(self, name: str, *ranges: slice) -> Any:
        return layout.read_array(self.path / name, *ranges)
