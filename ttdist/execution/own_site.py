"""Keeping other sites, which the user has open in the same browser, out of the web servers that ttdist starts.

Dask loads this module into a scheduler or worker as a preload.
"""

import ipaddress
from typing import Any

from tornado import httputil, routing, web


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


class OwnSiteOnly(routing.Router):
    """Passes on to an application only what its own pages ask for, whatever Bokeh's and Dask's settings allow."""

    def __init__(self, application: web.Application, address: str) -> None:
        self._application = application
        self._on_loopback = _is_loopback(address)

    def find_handler(self, request: httputil.HTTPServerRequest, **kwargs: Any) -> httputil.HTTPMessageDelegate | None:
        # Another site could point a name of its own at loopback, and so pass for ours.
        if self._on_loopback and not _is_loopback(request.host_name):
            return self._refusal(request, 404)
        origin = request.headers.get("Origin")
        if origin is not None and origin.partition("://")[2].lower() != request.host.lower():
            return self._refusal(request, 403)
        return self._application.find_handler(request, **kwargs)

    def _refusal(self, request: httputil.HTTPServerRequest, status: int) -> httputil.HTTPMessageDelegate:
        return self._application.get_handler_delegate(request, web.ErrorHandler, {"status_code": status})


def dask_setup(node: Any) -> None:
    if server := getattr(node, "http_server", None):
        server.request_callback = OwnSiteOnly(node.http_application, server.address)
