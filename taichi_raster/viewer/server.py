"""One page and one WebSocket, on 127.0.0.1, for whoever has the token."""

from __future__ import annotations

import contextlib
import hmac
import logging
import re
import secrets
import threading
from http import HTTPStatus
from urllib.parse import parse_qs

from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response
from websockets.sync.server import ServerConnection, serve

from taichi_raster.errors import InvalidArgument
from taichi_raster.viewer import messages
from taichi_raster.viewer.messages import Outbox
from taichi_raster.viewer.painter import Painter

ADDRESS = "127.0.0.1"
_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
"""With any port, since a tunnel may have another. Any other name may be a foreign site's that resolves to us."""

_LOGGER = logging.getLogger(__name__)
_LOGGER.addHandler(logging.NullHandler())  # browsers open spare connections, and the library logs each as an error


def _deliver(outbox: Outbox, connection: ServerConnection) -> None:
    with contextlib.suppress(ConnectionClosed):
        while (message := outbox.take()) is not None:
            connection.send(message)
    connection.close()


class Server:
    def __init__(self, painter: Painter, page: str, port: int) -> None:
        """It listens from here on, and answers once `run` is called."""
        self._painter, self._page, self._token = painter, page, secrets.token_urlsafe(24)
        try:
            self._server = serve(
                self._converse,
                ADDRESS,
                port,
                process_request=self._screen,
                max_size=messages.MOST_BYTES,
                compression=None,
                ping_timeout=None,  # no thread can answer while Taichi compiles
                server_header=None,
                logger=_LOGGER,
            )
        except OSError as error:
            reason = (error.strerror or str(error)).partition(" (")[0].lower()
            raise InvalidArgument(f"cannot listen on port {port}: {reason}. Choose another, or 0 for any") from None
        self.url = f"http://{ADDRESS}:{self._server.socket.getsockname()[1]}/?token={self._token}"
        self.run, self.stop = self._server.serve_forever, self._server.shutdown

    def _refusal(self, request: Request, path: str, query: str) -> tuple[HTTPStatus, str] | None:
        hosts, origins = (request.headers.get_all(name) for name in ("Host", "Origin"))
        if len(hosts) != 1 or not _HOST.fullmatch(hosts[0]):
            return HTTPStatus.FORBIDDEN, "The viewer answers only as 127.0.0.1 or localhost."
        if origins and origins != [f"http://{hosts[0]}"]:
            return HTTPStatus.FORBIDDEN, "The viewer answers only its own page, and this has another origin."
        if not hmac.compare_digest(
            parse_qs(query).get("token", [""])[0].encode(errors="replace"), self._token.encode()
        ):
            return HTTPStatus.FORBIDDEN, "The token is missing or wrong. Use the whole address that the viewer printed."
        return None if path == "/" else (HTTPStatus.NOT_FOUND, "The viewer serves its page and no other file.")

    def _screen(self, connection: ServerConnection, request: Request) -> Response | None:
        """A refusal, the page, or None to go on as a WebSocket."""
        path, _, query = request.path.partition("?")
        if refusal := self._refusal(request, path, query):
            return connection.respond(refusal[0], refusal[1] + "\n")
        if "Upgrade" in request.headers:
            return None
        response = connection.respond(HTTPStatus.OK, self._page)
        del response.headers["Content-Type"]
        response.headers.update({"Content-Type": "text/html; charset=utf-8", "Cache-Control": "no-store"})
        return response

    def _converse(self, connection: ServerConnection) -> None:
        with self._painter.tab() as tab, contextlib.suppress(ConnectionClosed):
            threading.Thread(target=_deliver, args=(tab.outbox, connection), daemon=True).start()
            for data in connection:
                try:
                    tab.receive(messages.parse(data))
                except InvalidArgument as error:
                    tab.complain(str(error))
                self._painter.wake()
        self._painter.wake()
