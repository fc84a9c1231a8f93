from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from daskgwas.reporting.explaining.wording import powers_texts
from daskgwas.reporting.page.page_tables import statuses_table


def powers(neglog10p, thresholds=(np.nan,)):
    candidates = [(gamma, threshold) for threshold in thresholds for gamma in ("1", "2", "inf")]
    table = pd.DataFrame(candidates, columns=["gamma", "threshold"])
    winner = np.arange(len(table)) == np.argmax(neglog10p)
    return table.assign(test="t", neglog10p=neglog10p, bound=False, winner=winner)


@pytest.mark.parametrize(
    ("table", "said", "unsaid"),
    [
        (powers([9, 3, 2]), "many of the traits, mostly in one direction", "weak evidence"),
        (powers([1, 8.9, 9]), "about as well (γ = 2)", "many"),
        (powers([1, 0.5, 0.2]), "means little", "points to"),
        (powers([2, 3, 2, 2, 9, 2], (0, 0.4)), "in the stronger connections", "as well"),
        (powers([2, 8.9, 2, 2, 9, 2], (0, 0.4)), "0.4, but 0 did about as well", "stronger"),
    ],
)
def test_a_winning_power_or_threshold_is_not_overstated(table, said, unsaid):
    (text,) = powers_texts(table, n_traits=10)
    assert said in text and unsaid not in text


def test_the_report_gives_the_meaning_of_a_sets_status():
    store = SimpleNamespace(unit="sets", attrs={"summary": {"statuses": {"constant_sum": 2}}})
    (meaning,) = statuses_table(store)["Meaning"]
    assert meaning.text == "whose variants cancel when they are summed"
