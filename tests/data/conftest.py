import pytest

from modeler.data.files import load_file


@pytest.fixture
def load(tmp_path):
    """Save text or bytes as a file, and load it."""

    def load(content, shape, *, name="p", key=None, suffix=".csv"):
        path = tmp_path / f"data{suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_file(path, name=name, key=key, shape=shape)

    return load
