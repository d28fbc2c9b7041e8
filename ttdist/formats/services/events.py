"""Asking the ISC or an FDSN event service for one window of time, and making sense of the reply."""

import contextlib
import email.utils
import http.client
import re
import time
import urllib.error
import urllib.parse
import urllib.request
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Literal

from ttdist.core.errors import TtdistError
from ttdist.core.files import redact
from ttdist.core.version import __version__
from ttdist.formats.dates import parse_time
from ttdist.formats.read.download import TIMEOUT_S

ISC_URL = "https://www.isc.ac.uk/cgi-bin/web-db-run"
LONGEST_WAIT_S = 3600
_SHORTEST = timedelta(minutes=20)
_LONGEST_BACKOFF_S = 600
_STALLS_BEFORE_HALVING = 2
# How FDSN services answer a parameter that they do not take.
_REFUSALS = (400, 403, 422, 501)
_BUSY = re.compile(
    r"cannot be processed at the present time|try again (?:later|in (?:about )?(\d{1,9}) (sec|min))", re.I
)
_ISF_EVENT = re.compile(rb"\n(?:<pre>)?(?:Event|EVENT) +\S")
_ISF_ORIGIN = re.compile(rb"\n(\d{4}/\d\d/\d\d \d\d:\d\d:\d\d)")
_ISF_PICK = re.compile(rb"\n[^\n]{28}\d\d:\d\d:\d\d")
_XML_EVENT = re.compile(rb"<(?:\w+:)?event[\s>]")
_XML_ORIGIN = re.compile(rb"<(?:\w+:)?origin[\s>]")
_XML_TIME = re.compile(rb"<(?:\w+:)?time>\s*<(?:\w+:)?value>\s*([\d-]{10}T[\d:]{8})")
_XML_PICK = re.compile(rb"<(?:\w+:)?pick[\s>]")

# A stalled request timed out or broke off before any data: the service is busy, or the window is too long.
Verdict = Literal["complete", "empty", "busy", "stalled", "too long"]


class RefusedError(TtdistError):
    """The service will not answer this request, however often it is asked."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(redact(message))
        self.status = status


@dataclass(frozen=True)
class Reply:
    """`wait_s` is how long the service asked to be left alone, and `cause` what went wrong."""

    verdict: Verdict
    body: bytes = b""
    wait_s: float = 0.0
    cause: str = ""


@dataclass(frozen=True)
class Contents:
    """What a complete reply holds."""

    events: int
    has_picks: bool
    last_origin: datetime | None


@dataclass(frozen=True)
class Service:
    """`kind` is isc or fdsn."""

    kind: str
    url: str
    min_magnitude: float | None
    reviewed: bool

    def address(self, start: datetime, end: datetime, *, all_magnitudes: bool) -> str:
        query: dict[str, object]
        if self.kind == "isc":
            # ISF 2 carries the stations' positions on each phase line.
            query = {
                "request": "REVIEWED" if self.reviewed else "COMPREHENSIVE",
                "out_format": "ISF2",
                "searchshape": "GLOBAL",
            }
            for name, moment in (("start", start), ("end", end)):
                query |= {
                    f"{name}_year": moment.year,
                    f"{name}_month": moment.month,
                    f"{name}_day": moment.day,
                    f"{name}_time": f"{moment:%H:%M:%S}",
                }
            query |= {f"include_{name}": "on" for name in ("phases", "magnitudes", "headers", "comments")}
            limit = {"min_mag": self.min_magnitude, "req_mag_agcy": "Any", "req_mag_type": "Any"}
        else:
            query = {"starttime": start.isoformat(), "endtime": end.isoformat(), "includearrivals": "true"}
            if all_magnitudes:
                query["includeallmagnitudes"] = "true"
            limit = {"minmagnitude": self.min_magnitude}
        query |= limit if self.min_magnitude is not None else {}
        parts = urllib.parse.urlsplit(self.url)
        path = (
            parts.path
            if self.kind == "isc" or parts.path.endswith("/query")
            else parts.path.partition("/fdsnws")[0].rstrip("/") + "/fdsnws/event/1/query"
        )
        return parts._replace(
            path=path, query="&".join(filter(None, [parts.query, urllib.parse.urlencode(query)]))
        ).geturl()

    def contents(self, body: bytes) -> Contents:
        if self.kind == "isc":
            events, picks, times = _ISF_EVENT.findall(body), _ISF_PICK.search(body), _ISF_ORIGIN.findall(body)
        else:
            events, picks = _XML_EVENT.findall(body), _XML_PICK.search(body)
            times = [found[1] for text in _XML_ORIGIN.split(body)[1:] if (found := _XML_TIME.search(text))]
        for text in sorted(times, reverse=True):
            with contextlib.suppress(ValueError, OverflowError):
                last = datetime(1970, 1, 1) + timedelta(microseconds=parse_time(text.decode())[0])
                return Contents(len(events), bool(picks), last)
        return Contents(len(events), bool(picks), None)

    def judge_bulletin(self, body: bytes) -> Verdict | None:
        """None if no bulletin begins in the text."""
        if self.kind == "isc" and b"DATA_TYPE" in body:
            promised, events = re.search(rb"Events found: *(\d{1,12})", body), len(_ISF_EVENT.findall(body))
            if (promised and int(promised[1]) > events) or not re.search(rb"\nSTOP\b", body):
                return "too long"
            return "complete" if events else "empty"
        if self.kind == "fdsn" and re.search(rb"<(\w+:)?quakeml", body):
            if not re.search(rb"</(\w+:)?quakeml>", body):
                return "too long"
            return "complete" if _XML_EVENT.search(body) else "empty"
        return None

    def judge(self, status: int, body: bytes, *, cut: bool = False) -> Reply:
        """The ISC tells what happened in its page, an FDSN service by the status."""
        bulletin = self.judge_bulletin(body) if status == 200 else None
        if bulletin in ("complete", "empty") and not cut:
            return Reply(bulletin, body)
        said = " ".join(re.sub(rb"<[^<>]*>", b" ", body[: 2**20]).decode(errors="replace").split())
        refused, busy = "could not be run" in said, _BUSY.search(said)
        words = said[max(0, said.find("could not be run") - 40) :][:300]
        cause = f"status {status}: {words}".removesuffix(": ")
        if status == 501 and self.kind == "fdsn":
            raise RefusedError(
                f"{self.url} does not give arrivals: it answers includearrivals=true with status 501, as the USGS "
                f"does. Ask the ISC, or another FDSN service that has picks. {words}".strip(),
                status,
            )
        if status in (408, 504):
            return Reply("stalled", cause=cause)
        if status in (429, 500, 502, 503) or (busy and status == 200 and not refused):
            asked = re.search(r"try again in (?:about )?(\d{1,9}) (sec|min)", said.lower())
            return Reply("busy", wait_s=int(asked[1]) * (60 if asked[2] == "min" else 1) if asked else 0, cause=cause)
        if status == 204 or "No events were found" in said:
            return Reply("empty")
        if status == 413 or bulletin:
            return Reply("too long")
        if status == 200 and not refused and (cut or b"</html>" not in body.lower()):
            return Reply("stalled", cause=f"the page ends before any bulletin; {cause}")
        raise RefusedError(f"{self.url} refused the request (status {status}): {words}", status)

    def ask(self, start: datetime, end: datetime, *, all_magnitudes: bool) -> Reply:
        try:
            address = self.address(start, end, all_magnitudes=all_magnitudes)
            request = urllib.request.Request(address, headers={"User-Agent": f"ttdist/{__version__}"})
            try:
                response = urllib.request.urlopen(request, timeout=TIMEOUT_S)
            except urllib.error.HTTPError as error:
                response = error
        except (http.client.InvalidURL, ValueError):
            raise TtdistError(redact(f"{self.url} is not a usable URL")) from None
        except (OSError, http.client.HTTPException) as error:
            # A time-out while connecting comes as a URLError, and is no fault of the window's.
            return Reply("stalled" if isinstance(error, TimeoutError) else "busy", cause=str(error))
        with response:
            try:
                reply = self.judge(response.status, response.read())
            except http.client.IncompleteRead as error:
                cut = self.judge(response.status, error.partial, cut=True)
                # An FDSN service has by then said with its status that data follow.
                reply = (
                    Reply("too long") if (cut.verdict, self.kind, response.status) == ("stalled", "fdsn", 200) else cut
                )
            except (OSError, http.client.HTTPException):
                reply = self.judge(response.status, b"", cut=True)
            return replace(reply, wait_s=max(reply.wait_s, _retry_after_s(response.headers.get("Retry-After", ""))))


def _retry_after_s(header: str) -> float:
    """The header holds seconds or a date (RFC 9110, section 10.2.3)."""
    if re.fullmatch(r"[0-9]+(\.[0-9]*)?", header.strip()):
        return float(header)
    try:
        moment = email.utils.parsedate_to_datetime(header)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0


@dataclass
class Asker:
    """Sends one request at a time, with pauses."""

    service: Service
    pause_s: float
    retries: int
    say: Callable[[str], None]
    _wait_s: float = 0.0
    _all_magnitudes: bool = True

    def _request(self, start: datetime, end: datetime) -> Reply:
        """`includeallmagnitudes` is optional for an FDSN service, so a refused request is sent again without it."""
        try:
            return self.service.ask(start, end, all_magnitudes=self._all_magnitudes)
        except RefusedError as error:
            if self.service.kind != "fdsn" or not self._all_magnitudes or error.status not in _REFUSALS:
                raise
        self._all_magnitudes = False
        time.sleep(self.pause_s)
        reply = self.service.ask(start, end, all_magnitudes=False)
        warnings.warn(
            f"{redact(self.service.url)} refuses includeallmagnitudes, so an event may have only one magnitude",
            stacklevel=2,
        )
        return reply

    def ask(self, start: datetime, end: datetime) -> Reply:
        """A reply that is complete or empty; or too long or stalled, if the window can still be halved."""
        stalls, divisible = 0, end - start >= _SHORTEST
        for attempt in range(self.retries + 1):
            time.sleep(self._wait_s)
            reply = self._request(start, end)
            self._wait_s = max(self.pause_s, min(reply.wait_s, LONGEST_WAIT_S))
            stalls += reply.verdict == "stalled"
            if reply.verdict == "too long" and not divisible:
                raise TtdistError(f"the reply for {start} to {end} is cut short even for so small a window")
            if reply.verdict not in ("busy", "stalled"):
                return reply
            if reply.wait_s > LONGEST_WAIT_S:
                reply = replace(reply, cause=f"it asks for a wait of {reply.wait_s:.0f} s")
                break
            if divisible and stalls >= min(_STALLS_BEFORE_HALVING, self.retries + 1):
                self.say(f"no whole reply came for {start} to {end}; asking for half at a time")
                return reply
            self._wait_s = max(self._wait_s, min(_LONGEST_BACKOFF_S, self.pause_s * 10 * 2 ** min(attempt, 60)))
            if attempt < self.retries:
                self.say(f"the service is busy or out of reach; trying again in {self._wait_s:g} s")
        raise TtdistError(
            redact(
                f"{self.service.url} stayed busy or out of reach ({reply.cause}); the same command goes on from {start}"
            )
        )
