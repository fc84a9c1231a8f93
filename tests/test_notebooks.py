import nbformat
import pytest
from nbclient import NotebookClient

from tests.shared_files import ROOT

# What each notebook's outputs must say, and how many figures it draws.
EXPECTED = {
    "1-first-scan": (["rs1500 is at 2:5010000", "2 higher and 1 lower"], 2),
    "2-connectome-study": (["rs1200 is at", "strongest within default", "of 60 traits"], 4),
    "3-cluster-session": (["http://127.0.0.1:", "Complete", "#SBATCH"], 1),
    "4-two-cohorts": (["rs700", "True", "north,south", "2 higher and 1 lower"], 3),
}


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_runs_and_finds_what_it_planted(path, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "store it without outputs"
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    nbformat.write(notebook, tmp_path / path.name)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    text = "".join(o.get("text") or o.get("data", {}).get("text/plain", "") for o in outputs)
    phrases, n_figures = EXPECTED[path.stem]
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert sum("image/png" in output.get("data", {}) for output in outputs) == n_figures
