import pytest

from tests.lab.support import running_lab

BOWL = """param centre = 3  # `${1 + 1}` </script> &lt; {{ 2 }}
var x, y
minimize (x - centre)^2 + 4 * (y - 1)^2
subject to
  cap: x <= 2
  x >= -2
  -2 <= y <= 2
"""


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """The lab's folder. Beside it lie files that must stay out of reach."""
    outside = tmp_path_factory.mktemp("lab")
    (outside / "secret.csv").write_text("271828\n")
    (outside / "secret.opt").write_text("# 271828\nvar x\nminimize x^2\n")
    folder = outside / "models"
    (folder / "more").mkdir(parents=True)
    (folder / "bowl.opt").write_text(BOWL)
    (folder / "near.csv").write_text("7\n")
    (folder / "more" / "deep.opt").write_text('param c from "../near.csv"\nvar x\nminimize (x - c)^2\n')
    (folder / "link.csv").symlink_to(outside / "secret.csv")
    (folder / "link.opt").symlink_to(outside / "secret.opt")
    (folder / "up").symlink_to(outside)
    return folder


@pytest.fixture(scope="session")
def address(folder):
    with running_lab(folder / "bowl.opt") as address:
        yield address
