"""Requests to the server that these tests start, and the files that it may touch."""

import http.client
import socket
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from modeler import ModelError
from modeler.cli import main
from modeler.lab import study
from modeler.lab.files import Folder
from modeler.lab.server import _listening

SOCKET = "_nicegui_ws/socket.io/?EIO=4&transport="
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}


def get(address, path, **headers):
    """`{token}` and `{port}` stand for the server's own."""
    url = urlsplit(address)
    own = {"token": url.path.strip("/"), "port": url.port}
    with closing(http.client.HTTPConnection(url.hostname, url.port, timeout=60)) as connection:
        connection.request(
            "GET", path.format(**own), headers={k: v.format(**own) for k, v in headers.items()}
        )
        response = connection.getresponse()
        return response.status, response.headers, response.read()


def test_the_printed_address_serves_the_page(address):
    status, headers, body = get(address, "/{token}/")
    assert status == 200 and b"centre" in body
    assert "default-src 'self'" in headers["content-security-policy"]
    assert get(address, "/{token}/", Host="localhost:{port}")[0] == 200


@pytest.mark.parametrize(
    "path", ["/", "/0/", "/{token}0/", "//{token}/", "/?token={token}", "/%C3%A9/", f"/{SOCKET}polling"]
)
def test_nothing_is_served_without_the_token(address, path):
    status, _, body = get(address, path)
    assert status == 403 and b"token" in body


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "lab.example:{port}"},
        {"Host": "lab.example:{port}", "Origin": "http://lab.example:{port}"},
        {"Host": "127.0.0.1"},
        {"Origin": "http://lab.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
)
def test_other_hosts_and_origins_are_refused(address, headers):
    assert get(address, "/{token}/", **headers)[0] == 403
    assert get(address, f"/{{token}}/{SOCKET}polling", **headers)[0] == 403
    assert get(address, f"/{{token}}/{SOCKET}websocket", **UPGRADE, **headers)[0] == 403


def test_a_websocket_needs_the_token_and_the_pages_origin(address):
    own = {**UPGRADE, "Origin": "http://127.0.0.1:{port}"}
    assert get(address, f"/{{token}}/{SOCKET}websocket", **own)[0] == 101
    assert get(address, f"/{SOCKET}websocket", **own)[0] == 403
    assert get(address, f"/{{token}}/{SOCKET}websocket", **UPGRADE)[0] == 403


@pytest.mark.parametrize("path", ["bowl.opt", "near.csv", "../secret.csv"])
def test_no_file_has_an_address(address, path):
    assert get(address, f"/{{token}}/{path}")[0] == 404


def test_it_listens_on_loopback_alone():
    with _listening(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"


def test_a_taken_port_and_a_missing_model_are_refused(folder, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["lab", str(folder), "--port", str(taken.getsockname()[1])]) == 2
    assert main(["lab", str(folder), "--port", "70000"]) == 2
    assert main(["lab", str(folder / "bowel.opt")]) == 2
    said = capsys.readouterr().err
    assert said.count("cannot listen on port") == 2 and "did you mean `bowl.opt`" in said


@pytest.mark.parametrize("step", [study.read, study.solve])
@pytest.mark.parametrize(
    "declaration", ['param c from "{}"', 'set S from "{}"["a"]', 'param c[n] from "{}"["a"]']
)
@pytest.mark.parametrize(
    "file",
    [
        "../secret.csv",
        "../absent.csv",
        "{outside}/secret.csv",
        "link.csv",
        "../absent.mps",
        "up/secret.csv",
        "up/secrt.csv",
    ],
)
def test_data_outside_the_folder_is_not_read(folder, step, declaration, file):
    text = declaration.format(file.format(outside=folder.parent)) + "\nvar x\nminimize x^2"
    with pytest.raises(ModelError, match="lies outside the folder"):
        raise step(study.Request(folder, "model.opt", text)).errors[0]


def test_data_anywhere_under_the_folder_is_read(folder):
    name = "more/deep.opt"
    assert "x = 7<" in study.solve(study.Request(folder, name, Folder(folder).read(name))).html


def test_models_outside_the_folder_are_not_listed_read_or_written(folder):
    files, before = Folder(folder), (folder.parent / "secret.opt").read_text()
    assert {"bowl.opt", "more/deep.opt"} <= set(files.models())
    assert not [name for name in files.models() if "secret" in name or "link" in name]
    for name in (
        "../secret.opt",
        str(folder.parent / "secret.opt"),
        "link.opt",
        "up/secret.opt",
        "../new.opt",
    ):
        with pytest.raises(ModelError, match="lies outside"):
            files.read(name)
        with pytest.raises(ModelError, match="lies outside"):
            files.save(name, "", replace=True)
    assert (folder.parent / "secret.opt").read_text() == before


def test_saving_replaces_only_models_and_only_when_told(tmp_path):
    files = Folder(tmp_path)
    (tmp_path / "data.csv").write_text("1")
    (tmp_path / "disguise.opt").symlink_to(tmp_path / "data.csv")
    files.save("a.opt", "first", replace=False)
    with pytest.raises(FileExistsError):
        files.save("a.opt", "second", replace=False)
    assert files.read("a.opt") == "first"
    files.save("a.opt", "third", replace=True)
    assert files.read("a.opt") == "third"
    for name in ("data.csv", "disguise.opt", "absent/a.opt", "a\0.opt", "a" * 300 + ".opt"):
        for replace in (False, True):
            with pytest.raises(ModelError):
                files.save(name, "", replace)
    assert (tmp_path / "data.csv").read_text() == "1"
