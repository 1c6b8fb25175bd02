import json
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@each_notebook
def test_stored_without_outputs_or_machine_metadata(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert notebook.metadata.language_info == {"name": "python"}
    assert notebook.metadata.kernelspec.name == "python3"
    for cell in notebook.cells:
        assert not (cell.metadata or cell.get("outputs") or cell.get("execution_count"))


@pytest.mark.slow
@each_notebook
def test_runs_to_convergence_and_shows_each_plot_once(path, tmp_path, monkeypatch):
    kernel = tmp_path / "kernels" / "running"
    kernel.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": argv, "display_name": "running"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.chdir(tmp_path)
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, kernel_name="running", timeout=1800).execute()
    nbformat.write(notebook, tmp_path / path.name)  # To read after a failure.
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        printed = "".join(output.get("text", "") for output in cell.outputs)
        assert "not converge" not in printed and "DataWarning" not in printed
        pictures = sum("image/png" in output.get("data", {}) for output in cell.outputs)
        assert pictures == cell.source.count(".plot(") + cell.source.count("plot_probabilities(")
