"""What must travel with a result's p-values, in words that name no person."""

from daskgwas.models.mixed.pairs import FIRST_DEGREE
from daskgwas.pipelines.summary import GENOME_WIDE
from daskgwas.stores.result import ResultStore
from daskgwas.study.relatedness.kinship import MOST_PAIRS
from daskgwas.study.wording import counted


def caveats(store: ResultStore) -> list[str]:
    """Return the warnings that every export repeats, and keeps where its format has room."""
    if store.sites:
        return [f.text for f in store.findings if f.warning and f.topic == "relatives"]
    warned = any(finding.warning and finding.topic == "relatives" for finding in store.findings)
    texts = [f"Relatives may make these p-values too small. {relatives_text(store)}"] * warned
    if store.attrs["options"].get("shuffle"):
        texts.append("This is a control run with shuffled genotypes.")
    return texts


def group_text(store: ResultStore, significance: float = GENOME_WIDE) -> str:
    """For one group's outcome: name the group, and the threshold that allows for the others."""
    if store.group is None:
        return ""
    n_groups, n_traits = len(store.attrs["summary"]["groups"]), len(store.study.trait_table)
    text = f"This is the group {store.group} alone, with {counted(n_traits, 'trait')}."
    if n_groups == 1:
        return text
    return (
        f"{text} Unless it was chosen beforehand, allow for the {n_groups:,} groups that were "
        f"tested: p ≤ {significance / n_groups:.2g} takes the place of {significance:.2g}."
    )


def relatives_text(store: ResultStore) -> str:
    """State the cutoff of kinship, who was dropped, and how many pairs remain."""
    if (found := store.study.relatedness) is None:
        # Release 0.2.0 kept the cutoff and the count only in these sentences.
        texts = (f.text.partition(" Closest,")[0] for f in store.findings if f.topic == "relatives")
        return " ".join(text for text in texts if text.startswith(("Kinship was", "Found")))
    if found.cutoff is None:
        return "Relatives were not looked for, or the variants were too few to tell."
    origin = "estimated from the genotypes" if found.estimated else "taken from a table"
    text = f"Kinship was {origin}, and pairs above {found.cutoff:.3f} counted as relatives. "
    if found.n_dropped:
        text += f"{counted(found.n_dropped, 'sample was', 'samples were')} dropped for this. "
    if n_pairs := len(found.pairs):
        text += "At least " * (n_pairs > MOST_PAIRS) + counted(n_pairs, "such pair") + " remained"
        text += "." if found.model else ", and relatedness was not modelled."
    else:
        text += "No such pair remained."
    if found.n_doubtful:
        text += (
            " The estimates were too noisy for a lower cutoff, and "
            f"{counted(found.n_doubtful, 'pair')} remained between it and {FIRST_DEGREE:.3f}, "
            "where first-degree relatives begin."
        )
    return text
