"""A program written against the release keeps working. Additions are free."""

import inspect

import pytest

import modeler
from tests.release.recording import command_line, option_choices, python_interface, stored

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def accepts_every_call(now, released):
    positional = [each for each in released if each[1] in POSITIONAL]
    added = [each for each in now if each not in released]
    return (
        now[: len(positional)] == positional
        and all(each in now for each in released)
        and all(default is not None or kind.startswith("VAR_") for _, kind, default in added)
    )


def test_the_rule_for_signatures():
    a, b = ["a", POSITIONAL[1], None], ["b", POSITIONAL[1], "None"]
    assert accepts_every_call([a, b], [a])
    for now, released in (([b, a], [a, b]), ([a], [a, b]), ([b, a], [b])):
        assert not accepts_every_call(now, released)


@pytest.fixture(scope="module")
def interface():
    return python_interface()


@pytest.mark.parametrize("owner", stored("python"))
def test_names_and_signatures(interface, owner):
    now = interface[owner]
    for name, released in stored("python")[owner].items():
        assert name in now
        assert now[name] is None if released is None else accepts_every_call(now[name], released), name


def test_classes_go_by_their_public_names():
    for name, signature in stored("python")["modeler"].items():
        if signature is None:
            assert inspect.isclass(getattr(modeler, name)) and getattr(modeler, name).__module__ == "modeler"


def test_a_line_of_history_unpacks_as_it_did():
    step = modeler.solve("var x; minimize exp(x) - 2 * x").history[0]
    assert step._fields == ("iteration", "objective", "residual", "time", "evaluations", "projections")


@pytest.mark.parametrize("command", stored("commands"))
def test_commands_and_flags(command):
    assert stored("commands")[command].items() <= command_line()[command].items()


def test_options_and_their_choices():
    now = option_choices()
    for name, choices in stored("options").items():
        assert set(choices) <= set(now[name]), name
