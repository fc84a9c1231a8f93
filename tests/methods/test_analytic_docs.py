"""The tables in the docs follow the registry. A failure prints the table to paste in."""

import re

import pytest

from daskgwas.errors import InputError
from daskgwas.methods.analytic.tally import REASONS
from daskgwas.methods.base import AnalyticMethod, StudyShape
from daskgwas.methods.registry import all_methods
from daskgwas.options.methods import MethodOptions
from tests.shared_files import ROOT


def table(header, rows):
    lines = [f"| {' | '.join(row)} |" for row in [header, *rows]]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def p_value_source(method):
    if not isinstance(method, AnalyticMethod):
        return "Resampling"
    return "Closed form" if method.closed_form else "Fit or integral"


def registry_table():
    rows = [(f"`{m.name}`", m.summary, m.paper, p_value_source(m)) for m in all_methods().values()]
    return table(("Test", "What it is", "Paper", "p-value"), rows)


def reasons_table():
    return table(("Status", "Meaning"), [(f"`{name}`", text) for name, text in REASONS.items()])


@pytest.mark.parametrize("build", [registry_table, reasons_table])
def test_the_tables_are_current(build):
    page = (ROOT / "docs" / "tests.md").read_text()
    assert f"\n\n{build()}\n\n" in page, f"docs/tests.md needs:\n\n{build()}"


def accepts(name, shape):
    try:
        all_methods()[name].review(shape, MethodOptions())
    except InputError:
        return False
    return True


def test_the_stated_needs_are_those_that_the_reviews_enforce():
    page = (ROOT / "docs" / "choosing-a-test.md").read_text()
    needs = {
        name: (traits, missing)
        for names, traits, missing in re.findall(r"\| (`.*) \| (.*) \| (Allowed|Refused) \|", page)
        for name in re.findall(r"`(.*?)`", names)
    }
    assert set(needs) == set(all_methods())
    for name, (traits, missing) in needs.items():
        assert accepts(name, StudyShape(500, 3, 5, 0, 1, 400, True)) == (missing == "Allowed"), name
        assert accepts(name, StudyShape(100, 3, 97, correlations=True)) == ("df" not in traits), (
            name
        )
        assert accepts(name, StudyShape(100, 3, 49, correlations=True)) == ("/ 2" not in traits), (
            name
        )
        limit = re.search(r"most ([\d,]+)", traits)
        most = int(limit[1].replace(",", "")) if limit else 10_000
        assert accepts(name, StudyShape(10**5, 3, most, correlations=True)), name
        assert accepts(name, StudyShape(10**5, 3, most + 1, correlations=True)) == (not limit), name
