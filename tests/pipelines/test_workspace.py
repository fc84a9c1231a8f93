import pickle

from daskgwas.methods.registry import all_methods
from daskgwas.methods.sets.outcomes import SetRows
from daskgwas.options.sets import SetMethodOptions
from daskgwas.pipelines.sets.workspace import SetScan


def test_every_test_of_sets_can_travel_to_another_process():
    options = SetMethodOptions(test=tuple(all_methods("sets")))
    scan = SetScan(None, {}, None, None, options, SetRows.of(options, ["a", "b"]))
    rows = pickle.loads(pickle.dumps(scan)).rows
    assert rows is not scan.rows
    assert [rows.candidate_labels(each) for each in rows.all_traits] == [
        scan.rows.candidate_labels(each) for each in scan.rows.all_traits
    ]
