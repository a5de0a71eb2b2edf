"""Asking a service: one request at a time, patiently, and under our own name."""

import re
import ssl
import time
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests
import tenacity
import truststore
from requests.adapters import HTTPAdapter
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from hazardmap.addresses import without_passwords
from hazardmap.errors import HazardmapError, InputError
from hazardmap.runtime.digest import versions
from hazardmap.runtime.workers import Progress

T = TypeVar("T")

SILENCE_S = 30.0
_TRIES = 5
_GIVE_UP_S = 300
_LONGEST_WAIT_S = 600
_AFTER_429_S = 30
_PASSING = (408, 429, 500, 502, 503, 504)
_HINTS = {
    401: "It wants a login",
    403: "A firewall may forbid it",
    406: "It does not take this program's requests; a proxy may have changed them",
    407: "The proxy wants a login: put it in HTTPS_PROXY",
}

sleep = time.sleep


class ServiceError(HazardmapError):
    """A service did not give what was asked of it."""


class NotFoundError(ServiceError):
    """It says that it has no such file."""


class PassingError(ServiceError):
    """Another try may succeed."""

    def __init__(self, cause: str, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


class Client:
    """Follows the system's proxies and certificates."""

    def __init__(self, mirror: str | None, progress: Progress) -> None:
        self.mirror = None if mirror is None else _checked_mirror(mirror)
        self._progress = progress
        self._session = requests.Session()
        name = f"hazardmap/{versions()['hazardmap']} (landslide and storm risk for power grids)"
        self._session.headers["User-Agent"] = name
        self._session.mount("https://", _SystemTrust())

    def close(self) -> None:
        """Hang up."""
        self._session.close()

    def address(self, url: str) -> str:
        """What is really asked for."""
        return f"{self.mirror}/{url.removeprefix('https://')}" if self.mirror else url

    def ask(
        self,
        url: str,
        read: Callable[[requests.Response], T],
        *,
        headers: Mapping[str, str] | None = None,
        form: Mapping[str, str] | None = None,
        work_s: float = 0,
    ) -> T:
        """What `read` makes of the reply. The service may take `work_s` to prepare that."""
        address = self.address(url)

        def once() -> T:
            try:
                with self._session.request(
                    "POST" if form else "GET",
                    address,
                    headers=headers,
                    data=form,
                    stream=True,
                    timeout=(SILENCE_S, SILENCE_S + work_s),
                ) as reply:
                    _check_status(reply)
                    return read(reply)
            except requests.RequestException as error:
                raise _explained(error) from None

        try:
            host = urlsplit(url).netloc
            return self._retrying(f"The mirror of {host}" if self.mirror else host)(once)
        except ServiceError as error:
            raise type(error)(f"{without_passwords(address)}: {error}") from None

    def _retrying(self, host: str) -> tenacity.Retrying:
        def wait(state: Any) -> float:
            return max(2 ** (state.attempt_number - 1), state.outcome.exception().wait_s)

        def tell(state: Any) -> None:
            cause = state.outcome.exception()
            self._progress.say(f"{host}: {cause} Trying again in {state.upcoming_sleep:.0f} s.")

        return tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(PassingError),
            stop=tenacity.stop_after_attempt(_TRIES) | tenacity.stop_after_delay(_GIVE_UP_S),
            wait=wait,
            before_sleep=tell,
            sleep=sleep,
            reraise=True,
        )


def refuse_page(head: bytes) -> None:
    """A login page or an error page may come with the status of success."""
    if head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        words = re.sub(r"<[^>]*>?", " ", head[:2000].decode(errors="replace")).split()
        said = " ".join(words)[:200]
        raise ServiceError(f"A web page came in place of the data, saying {said!r}.")


class _SystemTrust(HTTPAdapter):
    """A company's own authority is in the system's store, of which requests knows nothing."""

    def __init__(self) -> None:
        super().__init__()
        self._trust = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)

    def build_connection_pool_key_attributes(self, *args: Any, **kwargs: Any) -> Any:
        host, pool = super().build_connection_pool_key_attributes(*args, **kwargs)
        return host, {**pool, "ssl_context": self._trust}


def _checked_mirror(mirror: str) -> str:
    if not isinstance(mirror, str) or not re.fullmatch(r"https?://[^\s/?#]+[^\s?#]*", mirror):
        cause = f"{without_passwords(str(mirror))!r} is no web address"
        raise InputError("mirror", cause, "Write it as https://mirror.example.com/open-data")
    return mirror.rstrip("/")


def _check_status(reply: requests.Response) -> None:
    status = reply.status_code
    if status in (HTTPStatus.OK, HTTPStatus.PARTIAL_CONTENT):
        return
    cause = f"It answers {status} {(reply.reason or '')[:50]}".strip() + "."
    if status == HTTPStatus.NOT_FOUND:
        raise NotFoundError(cause)
    if status not in _PASSING:
        raise ServiceError(f"{cause} {_HINTS[status]}." if status in _HINTS else cause)
    try:
        wait_s = Retry().parse_retry_after(reply.headers.get("Retry-After", ""))
    except InvalidHeader:
        wait_s = _AFTER_429_S if status == HTTPStatus.TOO_MANY_REQUESTS else 0
    if wait_s > _LONGEST_WAIT_S:
        raise ServiceError(f"{cause} It asks for a pause of {wait_s / 60:,.0f} minutes.")
    raise PassingError(cause, wait_s)


def _explained(error: requests.RequestException) -> ServiceError:
    """In our own words: those of the library are long, and may hold a proxy's password."""
    text, kinds = str(error), requests.exceptions
    # Windows gives the reason in the user's language, so there only the error's name tells.
    if isinstance(error, kinds.SSLError) and re.search("(?i)certificate|CertVerification", text):
        return ServiceError(
            "Its certificate is not trusted. Add your company's authority to the system's "
            "certificates, or name its file in REQUESTS_CA_BUNDLE."
        )
    if isinstance(error, kinds.ProxyError):
        if refusal := re.search(r"Tunnel connection failed: (40\d)", text):
            return ServiceError(f"The proxy answers {refusal[1]}. Check HTTPS_PROXY and its login.")
        return PassingError("The proxy does not connect. Check HTTPS_PROXY.")
    if isinstance(error, kinds.Timeout) or "timed out" in text:
        return PassingError("The reply stalled.")
    if isinstance(error, kinds.ChunkedEncodingError | kinds.ContentDecodingError):
        return PassingError("The reply was cut short.")
    if isinstance(error, kinds.ConnectionError):
        return PassingError("The connection failed.")
    return ServiceError(f"It cannot be asked ({type(error).__name__}).")
