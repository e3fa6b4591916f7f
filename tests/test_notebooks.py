import os
from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
pytestmark = pytest.mark.java


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One for all notebooks, as starting Spark takes longer than most of them do."""
    manager = KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient")
    manager.start_kernel(cwd=tmp_path_factory.mktemp("notebooks"), env=os.environ | {"PANEL_ROWS": "20000"})
    yield manager
    manager.shutdown_kernel(now=True)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("1_fair_panel", "| 2026-12-21|       15|"),
        ("2_sites", "Around the five"),
        ("4_evaluation_set", "40 new picks"),
        ("5_rows_to_label", "200 rows to label"),
        ("6_near_duplicates", " listings stay"),
        ("3_committee", "Conflicts among them: 0"),
    ],
)
def test_notebook_runs_and_draws(name, expected, kernel):
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell("%reset -f"))
    NotebookClient(notebook, kernel, timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert expected in "".join(output.get("text", "") for output in outputs)
    assert any("image/png" in output.get("data", {}) for output in outputs)
