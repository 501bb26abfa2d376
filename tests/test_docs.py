"""Every snippet of the manual runs, page by page, in a folder that holds a copy of the examples.

An `opt` block must parse, and solve if its data is at hand; one that opens with `# NAME.opt` is also saved.
`python` blocks share a namespace. `sh` blocks run their `modeler` lines. Other blocks are not run.
"""

import re
import shutil
import textwrap
import tomllib
from pathlib import Path

import pytest

import modeler
from modeler.api.checking import check_text
from tests.snippets import run_commands

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *(page for top in ("docs", "examples", "benchmarks") for page in sorted((ROOT / top).rglob("*.md"))),
]
BLOCK = re.compile(r"^( *)```(?P<language>\w*)\n(?P<code>.*?)^\1```$", re.MULTILINE | re.DOTALL)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def run_model(text):
    if named := re.match(r"# (\S+\.opt)\n", text):
        Path(named[1]).write_text(text, encoding="utf-8")
    model = modeler.parse(text)
    if not check_text(text).lacking:
        result = model.solve()
        # A model that is meant to fail names its status in a comment.
        assert result.success or re.search(f"#.*{result.status}", text), result.message


@every_page
def test_snippets_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "snippet"}
    for block in BLOCK.finditer(text):
        code, line = textwrap.dedent(block["code"]), text.count("\n", 0, block.start("code"))
        try:
            if block["language"] == "opt":
                run_model(code)
            elif block["language"] == "python":
                exec(compile("\n" * line + code, str(page), "exec"), namespace)
            elif block["language"] == "sh":
                run_commands(code)
        except Exception as error:
            error.add_note(f"in the block at {page.name}:{line}")
            raise


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@every_page
def test_links_resolve(page):
    for link in re.findall(r"\]\(([^)\s:]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_readme_shows_an_example_and_its_output():
    blocks = [(block["language"], block["code"]) for block in BLOCK.finditer(README)]
    model, output = (next(code for kind, code in blocks if kind == wanted) for wanted in ("opt", "text"))
    example = ROOT / re.search(r"modeler solve (\S+)", README)[1]
    assert example.read_text(encoding="utf-8").endswith(model)
    varying = re.compile(r"^(gap|method) .*", re.MULTILINE)  # rounding and seconds
    assert varying.sub("", output).split() == varying.sub("", str(modeler.solve(example))).split()


def test_the_readme_names_each_page_dependency_and_extra():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    names = [re.match(r"[\w-]+", each)[0] for each in project["dependencies"]]
    names += [f"`{extra}`" for extra in project["optional-dependencies"]]
    names += [f"(docs/{page.name})" for page in ROOT.glob("docs/*.md")]
    assert not [name for name in names if name not in README.lower()]


def test_the_architecture_names_each_package():
    text = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    packages = [path.parent for top in ("modeler", "backends") for path in ROOT.glob(f"{top}/*/__init__.py")]
    assert not [path for path in packages if f"`{path.relative_to(ROOT).as_posix()}/`" not in text]
