"""What stands between the page and other users or other sites: every request passes here first."""

from __future__ import annotations

import secrets
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

Message = MutableMapping[str, Any]
Send = Callable[[Message], Awaitable[None]]
Application = Callable[[Message, Any, Send], Awaitable[None]]

LOOPBACK = "127.0.0.1"

# Vue compiles its templates in the browser, and NiceGUI starts from an inline script.
_POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-inline' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; object-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"referrer-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
]


class Guard:
    """The token is the first part of every path. A cookie would also be sent to this host's other ports."""

    def __init__(self, application: Application, port: int, token: str) -> None:
        self._application, self._token = application, token.encode()
        self._hosts = [f"{name}:{port}".encode() for name in (LOOPBACK, "localhost")]

    async def __call__(self, scope: Message, receive: Any, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        if scope["type"] == "lifespan" or not (refusal := self._refusal(scope)):
            await self._application(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})  # before the handshake, which makes it a 403
        else:
            plain = [(b"content-type", b"text/plain; charset=utf-8")]
            await send_with_headers({"type": "http.response.start", "status": 403, "headers": plain})
            text = f"{refusal}. Open the whole address that `modeler lab` printed.\n"
            await send({"type": "http.response.body", "body": text.encode()})

    def _refusal(self, scope: Message) -> str:
        hosts, origins = ([v for k, v in scope["headers"] if k == name] for name in (b"host", b"origin"))
        if len(hosts) != 1 or hosts[0] not in self._hosts:
            return "This page does not go by that host name"
        # A browser always names the origin of a websocket, and leaves it out of a plain visit.
        if (origins or scope["type"] == "websocket") and origins != [b"http://" + hosts[0]]:
            return "This request comes from another site"
        given = scope["path"].removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(given.encode(errors="replace"), self._token):
            return "The token is missing or wrong"
        return ""
