"""Serving the page, on the loopback interface."""

from __future__ import annotations

import os
import secrets
import socket
import tempfile
import threading
import webbrowser
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from modeler.errors import ModelError
from modeler.extras import import_extra
from modeler.lab.files import Folder
from modeler.lab.guard import LOOPBACK, Guard
from modeler.lab.workers import Workers

_RECONNECT = 3600.0  # seconds for which a page that lost its connection keeps its state


def serve(place: Path, examples: Path, port: int, browse: bool, announce: Callable[[str], None]) -> None:
    """Until Ctrl-C. `place` is a model or a folder, and port 0 is any free one."""
    place = Path(os.path.abspath(place.expanduser()))
    folder, first = (Folder(place), None) if place.is_dir() else (Folder(place.parent), place.name)
    if first:
        folder.read(first)
    with tempfile.TemporaryDirectory() as scratch, _listening(port) as listener:
        # On import, NiceGUI would read its storage from the current folder, or from Redis.
        os.environ["NICEGUI_STORAGE_PATH"] = scratch
        os.environ.pop("NICEGUI_REDIS_URL", None)
        for module in ("nicegui", "latex2mathml", "contourpy", "matplotlib"):
            import_extra(module, "lab", "`modeler lab`")
        import uvicorn
        from fastapi import FastAPI
        from nicegui import app, ui

        from modeler.lab.page import Lab, Page

        port, token = listener.getsockname()[1], secrets.token_hex(16)
        address = f"http://{LOOPBACK}:{port}/{token}/"
        lab = Lab(folder, Folder(examples), first, Workers())

        @ui.page("/", response_timeout=30)
        def page() -> None:
            ui.add_css(Path(__file__).with_name("lab.css"))
            ui.colors(primary="#1F5C99")
            Page(lab)

        def started() -> None:
            announce(f"The lab is at {address}\nIt reads files under {folder.root}. Ctrl-C stops it.")
            if browse:
                threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

        app.on_startup(started)
        app.on_shutdown(lab.workers.close)
        site = FastAPI(openapi_url=None)
        ui.run_with(
            site,
            mount_path=f"/{token}",
            title="Modeler lab",
            language="en-US",
            tailwind=False,
            reconnect_timeout=_RECONNECT,
            binding_refresh_interval=None,
            gzip_middleware_factory=None,
            show_welcome_message=False,
        )
        settings = uvicorn.Config(
            Guard(site, port, token),
            log_level="warning",
            proxy_headers=False,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=2,
        )
        with closing(lab.workers), suppress(KeyboardInterrupt):
            uvicorn.Server(settings).run([listener])


def _listening(port: int) -> socket.socket:
    try:
        listener = socket.create_server((LOOPBACK, port))
    except (OSError, OverflowError) as error:
        reason = (
            os.strerror(error.errno)
            if isinstance(error, OSError) and error.errno
            else "there is no such port"
        )
        fix = "leave `--port` out, and a free one is taken"
        raise ModelError(f"cannot listen on port {port}: {reason}", fix=fix) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or small messages wait 40 ms
    return listener
