"""An explanation's tables, put into sentences."""

import math

import pandas as pd

from daskgwas.errors import examples
from daskgwas.io.exports.tsv import p_text
from daskgwas.reporting.columns import variant_label
from daskgwas.stores.result import ResultStore
from daskgwas.study.wording import counted

WINNERS_CURSE = (
    "Effects at a hit that was selected for its p-value are overestimated (the winner's curse), "
    "and so are those of its leading traits. The corrected p-values allow for the number of "
    "traits, not for the choice of variant. Estimate the effects again in independent samples."
)
# Candidates within this much of the winner's -log10 p are not told apart by the draws.
_CLOSE = 0.3
_NAMED_TRAITS = 3
_PANELS = {
    "traits": "That panel is the traits as they are, so this points to {spread}.",
    "whitened": "That panel has the traits' correlations removed, so this points to small "
    "effects on many traits, in both directions, which no single trait need show.",
    "partial": "That panel takes from each trait what the others predict of it, so this points to "
    "{spread}. The traits that usually vary with those affected do not follow them.",
}


def p_statement(neglog10p: float, bound: object = False) -> str:
    """Return "p = 3.1e-09", or "p ≤ 1e-07" for a bound."""
    return f"p {'≤' if pd.notna(bound) and bound else '='} {p_text(neglog10p, 2)}"


def variant_text(variant: pd.Series, tests: pd.DataFrame) -> str:
    text = (
        f"{variant_label(variant)} is at {variant['chromosome']}:{variant['position']}. Its effect "
        f"allele {variant['effect_allele']} (against {variant['other_allele']})"
    )
    if variant["status"] != "ok":
        return f"{text} was not tested in the scan: {variant['status']}."
    outcomes = [
        f"{row['test']} {p_statement(row['neglog10p'], row.get('bound'))}"
        if pd.notna(row["neglog10p"])
        else f"{row['test']} failed ({row['status']})"
        for _, row in tests.iterrows()
    ]
    frequency = variant["effect_allele_frequency"]
    return f"{text} has frequency {frequency:.3g}. Joint tests: {'; '.join(outcomes)}."


def traits_text(traits: pd.DataFrame, variant: pd.Series, n_permutations: int) -> str:
    best, hits = traits.iloc[0], traits[traits["significant"]]
    draws = "draws" if "n_sites" in variant else "permutations"
    text = (
        f"{len(hits):,} of {counted(len(traits), 'trait')} {'is' if len(hits) == 1 else 'are'} "
        f"significant at 0.05 after correction over all traits ({n_permutations:,} {draws})"
    )
    if len(hits):
        higher = int((hits["beta"] > 0).sum())
        text += (
            f": {higher:,} higher and {len(hits) - higher:,} lower with allele "
            f"{variant['effect_allele']}"
        )
    return (
        f"{text}. The strongest is {best['trait']}: beta {best['beta']:.4g}, standard error "
        f"{best['standard_error']:.3g}, {p_statement(best['neglog10p'])}."
    )


def powers_texts(powers: pd.DataFrame | None, n_traits: int) -> list[str]:
    if powers is None or n_traits == 1:
        return []
    return [_test_text(test, table) for test, table in powers.groupby("test", sort=False)]


def _test_text(test: str, table: pd.DataFrame) -> str:
    winner = table.sort_values(["winner", "neglog10p"]).iloc[-1]
    if winner["neglog10p"] < -math.log10(0.05):
        return f"No power of {test} reaches p = 0.05, so the winning one means little."
    close = table["neglog10p"] >= winner["neglog10p"] - _CLOSE
    if pd.notna(winner.get("panel")):
        return _winning_panel_text(winner, table, close)
    text = f"In {test}, {_power_name(winner['gamma'])} won, which points to "
    text += _meaning(winner["gamma"]) + "."
    tied = set(table.loc[close, "gamma"]) - {winner["gamma"]}
    if rivals := [gamma for gamma in table["gamma"].unique() if gamma in tied]:
        level = "share its bound" if winner["bound"] else "did about as well"
        listed = ", ".join(rivals).replace("inf", "∞")
        text += f" Others {level} (γ = {listed}), so this is weak evidence on the effect's spread."
    if table["threshold"].nunique() > 1:
        text += _threshold_text(winner["threshold"], table["threshold"], close)
    return text


def _winning_panel_text(winner: pd.Series, table: pd.DataFrame, close: pd.Series) -> str:
    panel, gamma = winner["panel"], winner["gamma"]
    text = f"In {winner['test']}, {_power_name(gamma)} on the {panel} panel won. "
    text += _PANELS[panel].format(spread=_meaning(gamma))
    plain = table[table["panel"] == "traits"].sort_values("neglog10p").iloc[-1]
    if panel != "traits" and not close[plain.name]:
        text += f" The best power on the traits as they are has {p_statement(plain['neglog10p'])}."
    rivals = table[close].drop(winner.name).groupby("panel", sort=False)["gamma"].agg(", ".join)
    if len(rivals):
        level = "share its bound" if winner["bound"] else "did about as well"
        listed = "; ".join(f"{name}, γ = {powers}" for name, powers in rivals.items())
        text += f" Others {level} ({listed.replace('inf', '∞')}), so this is only a hint."
    return text


def panel_texts(panel: pd.DataFrame | None) -> list[str]:
    """Name the traits that make up most of each winning statistic."""
    texts = []
    for test, table in () if panel is None else panel.groupby("test", sort=False):
        n_half = int((table["share"].cumsum() < 0.5).sum()) + 1
        listed = ", ".join(
            f"{row.trait} (score {row.score:+.1f}, {row.share:.1%})"
            for row in table[table["share"] > 0].head(_NAMED_TRAITS).itertuples()
        )
        text = f"{counted(n_half, 'trait makes', 'traits make')} up half or more of the "
        text += f"statistic that {test} used. The largest shares: {listed}."
        if table["panel"].iloc[0] != "traits":
            text += (
                " These scores allow for the other traits, so they may differ from a trait's own z."
            )
        texts.append(text)
    return texts


def _threshold_text(winner: float, thresholds: pd.Series, close: pd.Series) -> str:
    lowest = thresholds.min()
    text = f" The winning threshold on the correlations was {winner:g}"
    if winner == lowest:
        return f"{text}, the lowest, so nothing confines the effect to strong connections."
    if close[thresholds == lowest].any():
        return f"{text}, but {lowest:g} did about as well."
    return f"{text}, which points to an effect in the stronger connections."


def _power_name(gamma: str) -> str:
    return "the score statistic" if gamma == "score" else f"γ = {gamma.replace('inf', '∞')}"


def _meaning(gamma: str) -> str:
    if gamma == "score":
        return "an effect that runs against the correlations among the traits"
    power = float(gamma)
    if math.isinf(power):
        return "one trait, or a very few"
    spread = "many of the traits" if power <= 2 else "some of the traits"
    spread = "a small share of the traits" if power >= 5 else spread
    return f"an effect on {spread}, {'mostly in one' if power % 2 else 'whatever its'} direction"


def networks_text(networks: pd.DataFrame | None) -> str:
    if networks is None:
        return ""
    names = [
        f"within {pair.network_a}"
        if pair.network_a == pair.network_b
        else f"between {pair.network_a} and {pair.network_b}"
        for pair in networks.itertuples()
    ]
    best, n_hits = networks.iloc[0], int(networks["significant"].sum())
    detail = (
        f"{counted(best['n_edges'], 'edge')}, mean z {best['mean_z']:.2f}, "
        f"corrected {p_statement(-math.log10(best['p_corrected']), best['corrected_bound'])}"
    )
    if not n_hits:
        return f"No pair of networks is significant. The nearest is {names[0]} ({detail})."
    rest = f" Also significant: {examples(names[1:n_hits])}." if n_hits > 1 else ""
    return f"The effect is strongest {names[0]} ({detail}).{rest}"


def regions_text(regions: pd.DataFrame | None) -> str:
    if regions is None:
        return ""
    hits = regions.loc[regions["significant"], "region"]
    if hits.empty:
        return "No single region's edges are significant together."
    named = examples(hits, 8)
    return f"The edges of {counted(len(hits), 'region')} are significant together: {named}."


def estimator(store: ResultStore) -> str:
    """Name how a result's effects are estimated."""
    if store.sites:
        return "inverse-variance weighting of the sites' scores"
    study = store.study
    modelled = study.relatedness and study.relatedness.model
    return "the scan's mixed model" if modelled else "ordinary least squares"


def units_text(store: ResultStore) -> str:
    kinds = set(store.study.trait_table["kind"])
    text = (
        f"Effects are slopes by {estimator(store)}, for one copy of the effect allele, in each "
        "trait's own units, given the scan's covariates"
        f"{'' if store.sites else ' and without sample weights'}. Each z is "
        "a slope over its standard error: a t statistic with df degrees of freedom."
    )
    if "correlation" in kinds:
        text += " Correlations are in Fisher's z."
    if "binary" in kinds:
        text += " A binary trait's slope is a change in probability, not a log odds ratio."
    if "ordinal" in kinds:
        text += " An ordinal trait's slope treats its codes as numbers."
    return text
