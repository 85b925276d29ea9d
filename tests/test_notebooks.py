"""The notebooks run from top to bottom."""

import nbclient
import nbformat
import pytest

from support import HERE


@pytest.mark.parametrize(
    "path", sorted((HERE.parent / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem
)
def test_notebook(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": tmp_path}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
