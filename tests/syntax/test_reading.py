import pytest

from modeler.errors import ModelError
from modeler.limits import MAX_MODEL_CHARACTERS
from modeler.syntax.reading import read_model

MODEL = "# Coût\nvar é[2]\nminimize é’ @ é\n"


def saved(folder, data):
    path = folder / "model.opt"
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode(tmp_path, encoding, mark, line_end):
    assert read_model(saved(tmp_path, (mark + MODEL.replace("\n", line_end)).encode(encoding))) == MODEL


def test_windows_code_page_alone_and_mixed_with_utf8(tmp_path):
    assert read_model(saved(tmp_path, MODEL.encode("cp1252") + b"\x1a")) == MODEL
    assert read_model(saved(tmp_path, MODEL.encode("cp1252") + MODEL.encode())) == MODEL * 2


@pytest.mark.parametrize(
    "data", [b"PK\x03\x04\x14\0\0\0", bytes(range(256)), b"{\\rtf1 var x}", b"\xff\xfev"]
)
def test_not_text(tmp_path, data):
    with pytest.raises(ModelError, match="not a plain text file"):
        read_model(saved(tmp_path, data))


def test_a_stray_zero_byte_is_not_taken_for_utf16(tmp_path):
    with pytest.raises(ModelError, match="line 2 holds the control code U.0000"):
        read_model(saved(tmp_path, b"var x\nminimize x\0\n"))


def test_bad_paths(tmp_path):
    path = saved(tmp_path, b" " * 5 * MAX_MODEL_CHARACTERS)
    for bad, words in [
        (path, "too large"),
        (tmp_path, "a folder"),
        (tmp_path / "modle.opt", "did you mean `model.opt`"),
        (tmp_path / "nowhere" / "model.opt", "does not exist"),
        (tmp_path / "a\0.opt", "cannot read"),
    ]:
        with pytest.raises(ModelError, match=words):
            read_model(bad)
