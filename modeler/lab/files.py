"""The model files that the page may open and save."""

from __future__ import annotations

import os
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from modeler.api.model import model_text
from modeler.data.confinement import check_confinement, confined_to, is_under
from modeler.data.writing import write_atomically
from modeler.errors import ModelError

_MOST_MODELS, _MOST_FOLDERS = 200, 200  # the folder may be a home directory


@dataclass(frozen=True)
class Folder:
    """A name is a path from `root`, with `/` between its parts."""

    root: Path

    def models(self) -> list[str]:
        """Nearest first. Hidden folders, virtual environments and links to folders are left out."""
        names, waiting = [], deque([self.root])
        for _ in range(_MOST_FOLDERS):
            if not waiting:
                break
            with suppress(OSError):
                for path in sorted(waiting.popleft().iterdir()):
                    if path.name.startswith((".", "__")) or not path.name.isprintable():
                        continue
                    if _is_model(path) and is_under(path, self.root) and os.path.isfile(path):
                        names.append(path.relative_to(self.root).as_posix())
                    elif os.path.isdir(path) and not path.is_symlink():
                        waiting += [] if os.path.exists(path / "pyvenv.cfg") else [path]
        return names[:_MOST_MODELS]

    def read(self, name: str) -> str:
        return model_text(self._path(name))

    def save(self, name: str, text: str, replace: bool) -> None:
        """Raises `FileExistsError` if there is such a file, unless told to replace it."""
        path, content = self._path(name), text.encode(errors="replace")
        if not _is_model(path) or not _is_model(Path(os.path.realpath(path))):
            raise ModelError(f"`{name}` is not the name of a model file", fix="end the name with `.opt`")
        if replace:
            write_atomically(path, lambda stream: stream.writelines([content]))
            return
        try:
            with path.open("xb") as stream:
                stream.write(content)
        except FileExistsError:
            raise
        except OSError as error:
            fix = "check that its folder exists, and that you may write to it"
            raise ModelError(f"cannot write `{name}`: {error.strerror}", fix=fix) from None

    def _path(self, name: str) -> Path:
        with confined_to(self.root):
            check_confinement(self.root / name)
        return self.root / name


def _is_model(path: Path) -> bool:
    return path.suffix.lower() == ".opt"
