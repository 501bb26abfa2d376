import math
from pathlib import Path

import nbformat
import pytest
from IPython.core.interactiveshell import InteractiveShell
from nbclient import NotebookClient
from traitlets.config import Config

import modeler


@pytest.fixture
def shell(tmp_path):
    config = Config({"HistoryManager": {"enabled": False}})
    shell = InteractiveShell(config=config, ipython_dir=str(tmp_path))
    shell.run_line_magic("load_ext", "modeler")
    yield shell
    shell.restore_sys_module_state()


def test_data_comes_from_variables_and_the_result_is_kept(shell):
    shell.user_ns.update(c=[1, -2], gamma=math.gamma, x="not a param")
    cell = "param c[n]\nparam gamma = 2\nvar x[n]\nminimize sumsq(x - gamma * c)\ns.t. x >= 0"
    shown = shell.run_cell_magic("opt", "fit method=pgmm max_iter=50 polish=false", cell)
    assert shown is shell.user_ns["fit"] and shown.method == "pgmm"
    assert shown["x"] == pytest.approx([2, 0], abs=1e-6)
    assert shell.run_cell_magic("opt", "--explain start=fit", cell).sets == ["box"]


def test_an_error_shows_as_the_diagnostic_at_its_line_in_the_cell(shell, capsys):
    outcome = shell.run_cell("%%opt\nvar x\nminimize y^2")
    assert outcome.error_in_exec.line == 3
    assert capsys.readouterr().out.strip() == str(outcome.error_in_exec)


def test_the_first_line_is_never_evaluated(shell):
    with pytest.raises(modeler.ModelError, match=r"cannot be `\{1/2\}`"):
        shell.run_cell_magic("opt", "tol={1/2}", "var x; minimize x^2")


def test_a_model_displays_as_mathematics():
    assert r"\text{minimize}" in modeler.parse("var x; minimize x^2")._repr_latex_()


def test_the_tour_runs_in_a_real_kernel(tmp_path, monkeypatch):
    for folder in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(folder, str(tmp_path))
    examples = Path(__file__).parents[1] / "examples"
    notebook = nbformat.read(examples / "tour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": str(examples)}}).execute()

    def output(words):
        [only] = next(cell for cell in notebook.cells if words in cell.source).outputs
        return only

    assert r"\text{minimize}" in output("modeler.load").data["text/latex"]
    typeset = {kind: text for kind, text in output("modeler.explain").data.items() if kind != "text/plain"}
    assert any(r"\nabla" in text for text in typeset.values())
    assert ">concave points</th>" in output("model.solve()").data["text/html"]
    assert ">0.4</td>" in output("%%opt best").data["text/html"]
    error = output("maximize mu * x")
    assert error.traceback[0].startswith("error: ") and len(error.traceback) < 10
    assert "4 | maximize mu * x" in "\n".join(error.traceback)
    assert ">pgmm</th>" in output("modeler.compare").data["text/html"]
    assert "image/png" in output("frontier.plot").data
