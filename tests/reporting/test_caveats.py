import re

import pandas as pd
import pyarrow.parquet as pq
import yaml

import daskgwas
from daskgwas.reporting.page.methods_text import methods_paragraph
from daskgwas.stores.result import ResultStore
from tests.shared_files import DATA, needs_data


def test_a_warning_about_relatives_goes_into_exports_without_names(table_study, tmp_path, caplog):
    ids = table_study.traits.index
    kinship = pd.DataFrame({"IID1": ids[:2], "IID2": ids[2:4], "KINSHIP": 0.25})
    result = table_study.scan(tmp_path / "r", region="22", kinship=kinship)
    caplog.clear()
    daskgwas.export(result, tmp_path / "a.parquet")
    daskgwas.export(result, tmp_path / "a.tsv", format="gwas-ssf", trait="a/b")
    texts = [
        caplog.text,
        pq.read_schema(tmp_path / "a.parquet").metadata[b"warnings"].decode(),
        yaml.safe_load((tmp_path / "a.tsv-meta.yaml").read_text())["author_notes"],
        methods_paragraph(ResultStore(result), 5e-8, None, None),
    ]
    for text in texts:
        assert "above 0.088" in text and "2 such pairs remained" in text and ids[0] not in text


@needs_data
def test_the_methods_state_the_siblings_that_remain_among_the_mice(tmp_path):
    mice = DATA / "mouse-hs"
    options = {"trait_columns": "HDL", "test": "minp", "unrelated": True, "workers": 1}
    daskgwas.scan(mice / "mouse_hs1940.bed", mice / "traits.tsv", tmp_path / "r", **options)
    paragraph = methods_paragraph(ResultStore(tmp_path / "r"), 5e-8, None, None)
    assert float(re.search(r"pairs above ([\d.]+)", paragraph)[1]) > 0.177
    assert re.search(r"\d\d pairs remained between it and 0.177", paragraph)
