"""A set's explanation, put into sentences."""

import pandas as pd

from daskgwas.errors import examples
from daskgwas.reporting.columns import variant_labels
from daskgwas.reporting.explaining.wording import p_statement
from daskgwas.study.wording import counted

WINNERS_CURSE = (
    "Effects in a set that was selected for its p-value are overestimated (the winner's curse). "
    "The corrected p-values allow for its variants and the traits, not for the choice of set. "
    "Variants in LD share their evidence, so the strongest need not be the cause."
)


def set_text(place: pd.Series, tests: pd.DataFrame, n_variants: int) -> str:
    text = f"{place['set_id']} has {counted(n_variants, 'tested variant')}"
    if pd.notna(place["start"]):
        text += f", at {place['chromosome']}:{place['start']}-{place['end']}"
    several, outcomes = tests["trait"].nunique() > 1, []
    for _, row in _best_rows(tests).iterrows():
        statement = p_statement(row["neglog10p"], row.get("bound"))
        outcomes.append(f"{row['test']} {statement}" + f" for {row['trait']}" * several)
    return f"{text}. Tests: {'; '.join(outcomes) or 'none gave a p-value'}."


def powers_texts(tests: pd.DataFrame, n_variants: int, n_traits: int) -> list[str]:
    """Say what each adaptive test's winning powers suggest, where it found something."""
    texts = []
    for _, row in _best_rows(tests).iterrows():
        if pd.isna(row.get("gamma")) or row["p"] > 0.05:
            continue
        axes = [("variants", row["gamma"], n_variants), ("traits", row["trait_gamma"], n_traits)]
        won = [
            f"γ = {gamma.replace('inf', '∞')} across the {what}, which suggests that "
            f"{'many' if float(gamma) <= 2 else 'few'} of them take part"
            for what, gamma, count in axes
            if count > 1
        ]
        panel = f", on the {row['panel']} panel" if pd.notna(row.get("panel")) else ""
        if won:
            texts.append(f"{row['test']} chose {', and '.join(won)}{panel}. This is only a hint.")
    return texts


def variants_text(variants: pd.DataFrame, n_permutations: int) -> str:
    labels, best = variant_labels(variants), variants.iloc[0]
    hits = labels[variants["significant"]]
    text = (
        f"Over all the traits together, {len(hits):,} of {counted(len(variants), 'variant')} "
        f"{'is' if len(hits) == 1 else 'are'} significant at 0.05 after correction over the set "
        f"({n_permutations:,} permutations)"
    )
    text += f": {examples(hits)}" if len(hits) else ""
    return (
        f"{text}. The strongest is {labels.iloc[0]}, with mean z {best['mean_z']:.2f} and root "
        f"mean square z {best['rms_z']:.2f} over the traits."
    )


def traits_text(traits: pd.DataFrame) -> str:
    best, hits = traits.iloc[0], traits[traits["significant"]]
    text = (
        f"{len(hits):,} of {counted(len(traits), 'trait')} {'is' if len(hits) == 1 else 'are'} "
        "significant at 0.05 with some variant, after correction over all pairs of a variant and "
        f"a trait. The strongest is {best['trait']} with {best['variant_id']}: beta "
        f"{best['beta']:.4g}, standard error {best['standard_error']:.3g}, "
        f"{p_statement(best['neglog10p'])}."
    )
    if "network_a" in hits and len(ends := hits[["network_a", "network_b"]].dropna()):
        pairs = pd.Series(["--".join(sorted(set(pair))) for pair in ends.to_numpy()]).value_counts()
        listed = examples(f"{pair} ({count:,})" for pair, count in pairs.items())
        text += f" The significant edges, by network: {listed}."
    return text


def _best_rows(tests: pd.DataFrame) -> pd.DataFrame:
    """Return each test's row with the smallest p-value."""
    tested = tests.dropna(subset="neglog10p")
    return tested.loc[tested.groupby("test", sort=False)["neglog10p"].idxmax()]
