import math

import pytest
from IPython.core.interactiveshell import InteractiveShell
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
