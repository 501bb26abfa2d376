"""A user's own modules and threads, in a new process."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import modeler

MODEL = "var x; minimize (x - 2)^2"
SOLVE = f"import modeler\nprint(round(modeler.solve({MODEL!r})['x']))\n"


def run(folder, script, files=(), arguments=("script.py",)):
    for name, text in {"script.py": script, **dict.fromkeys(files, "MINE = 7\n")}.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    environment = {**os.environ, "PYTHONPATH": str(Path(modeler.__file__).parents[1])}
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True, timeout=100
    )


@pytest.mark.parametrize("file", ["grammar.py", "grammar/__init__.py"])
def test_a_users_grammar_and_ours_both_work(tmp_path, file):
    finished = run(tmp_path, SOLVE + "import grammar\nprint(grammar.MINE)", [file])
    assert finished.stdout.split() == ["2", "7"], finished.stderr


def test_folders_that_are_no_packages_do_no_harm(tmp_path):
    assert run(tmp_path, SOLVE, ["backends/notes.py", "grammar/notes.py"]).stdout == "2\n"


@pytest.mark.parametrize("first", ["", "import backends\n"])
@pytest.mark.parametrize("file", ["backends.py", "backends/__init__.py"])
def test_a_users_backends_is_named_with_the_fix(tmp_path, file, first):
    said = run(tmp_path, first + SOLVE, [file]).stderr
    assert f"{tmp_path / Path(file).parts[0]} hides Modeler's own package" in said and "rename it" in said


def test_the_command_runs_beside_a_users_modules(tmp_path):
    (tmp_path / "m.opt").write_text(MODEL)
    finished = run(tmp_path, "", ["backends.py", "grammar.py"], ["-m", "modeler", "solve", "m.opt"])
    assert finished.returncode == 0 and "optimal" in finished.stdout, finished.stderr


def test_a_solve_while_another_thread_is_importing_scipy_sparse(tmp_path):
    script = """
import sys, threading, modeler

class Midway:
    def find_spec(self, name, path, target=None):
        if name == "scipy.sparse._base":  # `scipy.sparse` is listed by now, and still empty
            thread = threading.Thread(target=solve)
            thread.start()
            thread.join(60)
            assert not thread.is_alive()

def solve():
    print(round(modeler.solve("param a[2]; var x[2]; minimize sumsq(x - a)", {"a": [2, 3]})["x"][0]))

solve()  # its own imports would wait for the one that is under way
sys.meta_path.insert(0, Midway())
import scipy.sparse
"""
    finished = run(tmp_path, script)
    assert finished.stdout == "2\n2\n", finished.stderr
