"""What shows only in a process of its own: pipes, code pages, terminals and signals."""

import io
import json
import os
import signal
import subprocess
import sys

import pytest

from modeler.cli import main
from modeler.report import progress
from modeler.report.record import Step

ENDLESS = "var x[2000]; minimize sumsq(diff(diff(x))) + sum(cosh(x / 1e4) - x .* sin(1..2000) + x / 1e6)"


@pytest.fixture
def start(tmp_path):
    def start(text, *flags, stdout=subprocess.PIPE, **environment):
        (tmp_path / "m.opt").write_text(text, encoding="utf-8")
        command = [sys.executable, "-m", "modeler", "solve", str(tmp_path / "m.opt"), *flags]
        return subprocess.Popen(command, stdout=stdout, stderr=subprocess.PIPE, env=os.environ | environment)

    return start


def test_a_terminal_without_greek(start):
    process = start("var μ; minimize (μ - 2)^2", PYTHONIOENCODING="ascii")
    out, err = process.communicate(timeout=60)
    assert (process.returncode, err) == (0, b"") and rb"\u03bc = 2" in out


def test_a_reader_that_has_left(start, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    process = start("var x; minimize (x - 2)^2", "--output", str(tmp_path / "r.json"), stdout=writing)
    os.close(writing)
    assert process.communicate(timeout=60)[1] == b"" and process.returncode == 0
    assert json.loads((tmp_path / "r.json").read_text())["success"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_during_a_solve_reports_the_point_so_far(start):
    process = start(ENDLESS, "--verbose", "--json", "--no-polish", "--method", "sgp", "--tol", "1e-15")
    while (line := process.stderr.readline()).split()[:1] != [b"20"]:
        assert line
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=60)
    assert process.returncode == 1 and b"Traceback" not in err
    assert json.loads(out)["status"] == "interrupted"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_fits_a_narrow_terminal(monkeypatch):
    import termios

    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 30))
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with open(terminal, "w") as stream, open(screen, "rb", buffering=0) as shown:
        monkeypatch.setattr(sys, "stderr", stream)
        progress.StatusLine()(Step(0, 1.5, 0.1, 2.0, 1, 1))
        line = shown.read(200).strip(b"\r")
    assert line.startswith(b"iteration 0") and len(line) == 29


def test_ctrl_c_elsewhere(monkeypatch, capsys):
    monkeypatch.setattr(
        "modeler.cli.commands.load", lambda _: signal.default_int_handler(signal.SIGINT, None)
    )
    assert main(["solve", "m.opt"]) == 1
    assert capsys.readouterr() == ("", "interrupted\n")


@pytest.mark.parametrize(
    ("terminal", "quiet", "shown"), [(True, 0, True), (True, 600, False), (False, 0, False)]
)
def test_progress_needs_a_terminal_and_a_slow_solve(tmp_path, monkeypatch, terminal, quiet, shown):
    (tmp_path / "m.opt").write_text("var x; minimize (x - 2)^2")
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet)
    assert main(["solve", str(tmp_path / "m.opt")]) == 0
    assert ("iteration" in stream.getvalue()) == shown
    assert not shown or stream.getvalue().split("\r")[-2].isspace()
