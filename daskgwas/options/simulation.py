"""Options of the three kinds of simulation."""

from dataclasses import dataclass

from daskgwas.errors import InputError
from daskgwas.options.base import OptionGroup, choice, flag_name, option, share
from daskgwas.options.methods import MethodOptions

# Options of a scan that a simulation has no use for.
UNUSED_BY_SIMULATIONS = (
    "chunk_size",
    "trait_memory",
    "no_pooling",
    "min_draws",
    "max_draws",
    "refine",
    "permute_within",
    "best_guess",
)
LARGEST_EFFECT = 0.9
USUAL_TESTS = ("pom-aspu", "manova", "usat", "minp", "average")


@dataclass(frozen=True)
class EffectOptions(OptionGroup):
    """The variant's effect"""

    affected: tuple[str, ...] = option(
        ("0.1",),
        "names",
        "Traits that it acts on: a share, or names, globs or networks.",
        "0.1|A,B",
    )
    directions: str = choice("same", ("same", "mixed"), "Whether it moves them all one way.")
    inheritance: str = choice(
        "additive", ("additive", "dominant", "recessive"), "How its copies act."
    )
    maf: float = option(0.3, "float", "Its minor allele frequency.", low=0.001, high=0.5)


@dataclass(frozen=True)
class FamilyOptions(OptionGroup):
    """Families"""

    identical_twins: float = share(0.0, "Share of people who are identical twins.")
    siblings: float = share(0.0, "Share who are siblings or fraternal twins.")
    heritability: float = share(0.4, "Share of a trait's variance that follows kinship.")
    household: float = share(0.1, "Further share that a family has in common.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for names in (("identical_twins", "siblings"), ("heritability", "household")):
            if (total := sum(getattr(self, name) for name in names)) > 1 + 1e-9:
                flags = " and ".join(map(flag_name, names))
                raise InputError(f"{flags} are shares that add up to {total:g}. Lower one.")


@dataclass(frozen=True)
class SyntheticOptions(OptionGroup):
    """The study"""

    samples: int = option(200, "int", "People.", "N", low=20, high=200_000)
    variants: int = option(10_000, "int", "Variants, in blocks of LD.", "N", low=1, high=2e7)
    regions: int = option(24, "int", "Brain regions. Each pair is a trait.", "N", low=6, high=1000)
    effect: float = option(
        0.2,
        "float",
        "Share of an affected trait's variance that the variant explains. 0 for a null study.",
        "SHARE",
        low=0,
        high=LARGEST_EFFECT,
    )
    fst: float = option(0.0, "float", "Fst between two ancestries. 0 for one.", low=0, high=0.5)
    certainty: float = option(
        1.0, "float", "Mean imputed probability of the true genotype.", low=0.5, high=1
    )
    seed: int = option(0, "int", "Seed of every random stream.", "N", low=0, high=2**63)


@dataclass(frozen=True)
class PowerOptions(OptionGroup):
    """The question"""

    samples: int | None = option(
        None, "int", "People in the planned study. Default: those given.", "N", low=20, high=200_000
    )
    alpha: float = option(5e-8, "float", "The significance level.", low=1e-20, high=0.5)
    effect: tuple[float, ...] = option(
        (),
        "numbers",
        "Shares of an affected trait's variance that the variant explains. "
        "Default: search for 80% power.",
        "0.01,0.05",
        low=0,
        high=LARGEST_EFFECT,
    )
    replicates: int = option(200, "int", "Simulated studies for each effect.", "N", low=8, high=1e6)


@dataclass(frozen=True)
class PowerMethodOptions(MethodOptions):
    """Tests and nulls"""

    test: tuple[str, ...] = option(
        (),
        "names",
        f"A test of `scan`. May repeat. Default: those that suit, of {', '.join(USUAL_TESTS)}.",
        "NAME",
    )
    null: str = choice("permutation", ("permutation", "gaussian"), "The null of resampling tests.")


@dataclass(frozen=True)
class PaperOptions(OptionGroup):
    """The experiments"""

    table: tuple[str, ...] = option((), "names", "Such as zhang-3. Default: all.", "NAME")
    genotypes: str | None = option(
        None, "text", "One region's genotypes, for pan-2. Default: simulated LD.", "PATH"
    )
    quick: bool = option(False, "flag", "A few replicates of every setting.")
    repeats: int = option(1, "int", "Multiply the replicates.", "N", low=1, high=1000)
    seed: int = option(0, "int", "Seed of every random stream.", "N", low=0, high=2**63)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.quick and self.repeats > 1:
            raise InputError("Give only one of --quick and --repeats.")
