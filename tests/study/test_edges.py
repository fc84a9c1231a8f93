import pandas as pd
import pytest

from daskgwas.errors import InputError
from daskgwas.study.connectomes.edges import edge_table
from daskgwas.study.connectomes.selection import select_edges

REGIONS = pd.DataFrame(
    {"name": ["a_L", "a_R", "b[1]", "c"], "label": list("1234"), "network": ["u v", "u v", "w", ""]}
)
VOLUME = pd.DataFrame({"name": ["volume"], "region_a": -1, "region_b": -1})
TRAITS = pd.concat([edge_table(REGIONS, "correlation"), VOLUME])


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ({"brain_regions": ["a_*"]}, "a_L--a_R"),
        ({"brain_regions": ["b[1]", "4"]}, "b[1]--c"),
        ({"brain_regions": ["c"], "edges": "touching"}, "a_L--c a_R--c b[1]--c"),
        ({"networks": ["u v"], "brain_regions": ["c"]}, "a_L--a_R a_L--c a_R--c"),
        ({"networks": ["*"], "edges": "between"}, "a_L--b[1] a_R--b[1]"),
    ],
)
def test_edges_are_chosen_and_other_traits_stay(choice, expected):
    kept = TRAITS["name"][select_edges(TRAITS, REGIONS, **choice)]
    assert kept.tolist() == [*expected.split(), "volume"]


@pytest.mark.parametrize(
    ("regions", "choice", "message"),
    [
        (REGIONS, {"brain_regions": ["a_Lx"]}, "Did you mean 'a_L'"),
        (REGIONS, {"networks": ["w"]}, "--edges touching"),
        (REGIONS.assign(network=""), {"networks": ["w"]}, "--atlas"),
        (None, {"networks": ["w"]}, "import-connectomes"),
    ],
)
def test_a_choice_of_nothing_is_refused(regions, choice, message):
    with pytest.raises(InputError, match=message):
        select_edges(TRAITS, regions, **choice)
