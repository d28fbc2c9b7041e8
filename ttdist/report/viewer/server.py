"""The viewer's web server. It listens on loopback only, and writes no file."""

import asyncio
import errno
import io
import logging
from collections.abc import Callable

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from tornado import httpserver, ioloop, netutil, web

from ttdist.core.errors import TtdistError
from ttdist.execution.own_site import OwnSiteOnly
from ttdist.execution.profiles import LOOPBACK
from ttdist.formats.write.csv import write_csv
from ttdist.report.viewer.choice import Choice
from ttdist.report.viewer.page import Page
from ttdist.report.viewer.shown import Shown
from ttdist.store.results import ResultsReader

_USUAL_PORT = 8790


class _Handler(web.RequestHandler):
    def initialize(self, shown: Shown) -> None:
        self.shown = shown

    def refuse(self, status: int, text: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.write(text)


class _Sheet(_Handler):
    async def get(self) -> None:
        try:
            self.write(
                await asyncio.wrap_future(
                    self.shown.sheet(self.get_argument("kind"), self.get_argument("name", strip=False))
                )
            )
            self.set_header("Content-Type", "image/png")
        except TtdistError as error:
            self.refuse(404, str(error))


class _Csv(_Handler):
    async def get(self) -> None:
        try:
            choice = Choice.of_query({name: self.get_argument(name) for name in self.request.arguments})
        except (TypeError, ValueError):
            return self.refuse(400, "this is not a selection of the viewer's")
        events, file = self.shown.lookup.table("events"), io.BytesIO()
        await asyncio.to_thread(write_csv, [events[choice.keeps(events)]], file)
        self.set_header("Content-Type", "text/csv; charset=utf-8")
        self.set_header("Content-Disposition", 'attachment; filename="events.csv"')
        self.write(file.getvalue())


def _listen(port: int | None) -> list:
    try:
        return netutil.bind_sockets(_USUAL_PORT if port is None else port, LOOPBACK)
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return _listen(0)
        raise TtdistError(f"cannot listen on port {port}: {error.strerror}; --port 0 takes a free one") from None


def serve(results: ResultsReader, port: int | None, announce: Callable[[str], None]) -> None:
    """Runs until it is interrupted. `announce` is given the page's address."""
    shown = Shown(results)
    # Whatever the user's Bokeh settings say, the scripts come from this server and the allowed origins are ours.
    settings.resources = "server"
    settings.allowed_ws_origin = []
    for name in ("tornado.access", "bokeh"):
        logging.getLogger(name).setLevel(logging.ERROR)
    logging.getLogger("tornado.application").disabled = False
    try:
        asyncio.run(_serve(shown, port, announce))
    finally:
        shown.close()


async def _serve(shown: Shown, port: int | None, announce: Callable[[str], None]) -> None:
    def fill(document: object) -> None:
        Page(shown, document)

    sockets = _listen(port)
    port = sockets[0].getsockname()[1]
    application = BokehTornado(
        {"/": Application(FunctionHandler(fill))},
        extra_websocket_origins=[f"{LOOPBACK}:{port}", f"localhost:{port}"],
        extra_patterns=[(r"/sheet\.png", _Sheet, {"shown": shown}), (r"/events\.csv", _Csv, {"shown": shown})],
    )
    http = httpserver.HTTPServer(OwnSiteOnly(application, LOOPBACK))
    http.add_sockets(sockets)
    BaseServer(ioloop.IOLoop.current(), application, http).start()
    shown.warm_up()
    announce(f"http://{LOOPBACK}:{port}/")
    await asyncio.Event().wait()
