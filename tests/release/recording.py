"""What a release promises, as plain data.

The stored files come from release 0.1.0 (commit af88055); later code never rewrites them. With that
commit first on the path, `python -P tests/release/recording.py` from a checkout's root reproduces them.
"""

import argparse
import inspect
import json
import sys
from pathlib import Path
from unittest import mock

import numpy as np

import modeler

FILES = Path(__file__).parent / "files"
ROOT = Path(__file__).parents[2]
RANDOM_MODELS = 100
PROTOCOLS = ("__getitem__", "__iter__", "__len__", "__contains__", "_repr_html_", "_repr_latex_")


def stored(name):
    return json.loads((FILES / f"{name}.json").read_text(encoding="utf-8"))


def parameters(function):
    """Those that a caller may use, each as its name, kind and default."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_")
    ]


def members(instance):
    """The parameters of each public method, and `None` for each attribute."""
    names = [name for name in dir(instance) if not name.startswith("_") or name in PROTOCOLS]
    values = {name: getattr(instance, name) for name in names}
    return {name: parameters(value) if inspect.ismethod(value) else None for name, value in values.items()}


def python_interface():
    model, steps = modeler.parse("param a = 1; var x; minimize (x - a)^2; subject to cap: x <= 0"), []
    result = model.solve(callback=steps.append)
    objects = {
        "Model": model,
        "Problem": model.bind(),
        "Explanation": modeler.explain(model),
        "Result": result,
        "ModelError": modeler.ModelError("cause"),
        "history": result.history[0],
        "callback": steps[0],
        "sweep": modeler.sweep(model, {"a": [1, 2]}),
        "compare": modeler.compare(model),
    }
    exported = {name: getattr(modeler, name) for name in modeler.__all__}
    return {
        "modeler": {name: None if inspect.isclass(v) else parameters(v) for name, v in exported.items()},
        **{name: members(instance) for name, instance in objects.items()},
        **{f"{name} columns": dict.fromkeys(objects[name].columns) for name in ("sweep", "compare")},
    }


def command_line():
    """For each command, how many values each flag and positional argument takes."""
    from modeler.cli import main

    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True) as parse:
        parse.side_effect = KeyboardInterrupt  # the parser is complete by now
        main(["solve"])
    top = parse.call_args.args[0]
    commands = next(action.choices for action in top._actions if isinstance(action.choices, dict))
    return {
        name: {
            flag: action.nargs or int(action.nargs is None)
            for action in parser._actions
            for flag in action.option_strings or [action.metavar]
        }
        for name, parser in {"modeler": top, **commands}.items()
    }


def option_choices():
    from backends.settings import OPTIONS

    return {name: list(option.choices or ()) for name, option in OPTIONS.items()}


def answer(problem):
    result = problem.solve()
    found = {"status": result.status}
    if result.success:
        duals = {label: np.asarray(value).tolist() for label, value in result.duals.items()}
        found |= {"objective": result.objective, "duals": duals, "sets": problem.explain().sets}
    return found


def record():
    sys.path.append(str(ROOT))
    from tests.differential.random_models import RandomModel

    examples = Path(modeler.__file__).parents[1] / "examples"
    documents = {
        "python": python_interface(),
        "commands": command_line(),
        "options": option_choices(),
        "examples": {
            path.relative_to(examples).as_posix(): answer(modeler.load(path).bind())
            for path in sorted(examples.rglob("*.opt"))
        },
        "random_models": {
            seed: answer(modeler.parse(model.text).bind(model.data))
            for seed, model in enumerate(map(RandomModel, range(RANDOM_MODELS)))
        },
    }
    for name, document in documents.items():
        lines = ",\n".join(f"{json.dumps(str(key))}: {json.dumps(value)}" for key, value in document.items())
        (FILES / f"{name}.json").write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")
    result = modeler.solve(FILES / "plan.opt")
    for suffix in ("json", "csv", "npz", "mat"):
        result.save(FILES / f"saved.{suffix}")


if __name__ == "__main__":
    record()
