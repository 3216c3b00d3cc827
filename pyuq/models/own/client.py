"""A client of the UM-Bridge protocol, version 1.0, that has a time limit and names what failed."""

import json
import re
from typing import Any
from urllib.parse import unquote, urlsplit

# The Python server prints its floats as Python does, which is not JSON for these.
_NOT_FINITE = re.compile(r'("(?:[^"\\]|\\.)*")|\b(nan|inf)\b')
_AS_JSON = {"nan": "NaN", "inf": "Infinity"}


class RequestFailed(Exception):
    """The message ends a sentence that begins "the server", and has no password."""


class Client:
    def __init__(self, url: Any, timeout: float | None) -> None:
        self.shown = re.sub(r"^(\w+://)?.*@", r"\1***@", str(url), flags=re.DOTALL)
        if not (isinstance(url, str) and url.startswith(("http://", "https://"))):
            raise ValueError(f"url must begin with http:// or https://, not {self.shown!r}")
        try:
            parts = urlsplit(url.rstrip("/"))
            _ = parts.port
        except ValueError:
            raise ValueError(
                f"url {self.shown!r} has no valid host and port. In a password, write / as %2F"
            ) from None
        # The login stays out of the address, which the HTTP library quotes in its errors.
        login = unquote(parts.username or ""), unquote(parts.password or "")
        self._login = login if any(login) else None
        self._url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        self._timeout = timeout

    def ask(self, call: str, key: str, **question: Any) -> Any:
        """The entry `key` of the answer to a call, such as "Evaluate"."""
        import requests

        try:
            response = requests.request(
                "POST" if question else "GET",
                f"{self._url}/{call}",
                json=question or None,
                auth=self._login,
                timeout=self._timeout,
            )
        except requests.RequestException as error:
            raise RequestFailed(self._cause(error)) from None
        text = response.content.decode(errors="replace")
        try:
            answer = json.loads(_NOT_FINITE.sub(lambda m: m[1] or _AS_JSON[m[2]], text))
        except ValueError:
            answer = None
        if isinstance(answer, dict) and key in answer:
            return answer[key]
        if isinstance(answer, dict) and isinstance(fault := answer.get("error"), dict):
            raise RequestFailed(f"reported {fault.get('type')}: {fault.get('message')}")
        said = f"answered {call} with status {response.status_code}, {response.reason}"
        if response.status_code == 500:
            raise RequestFailed(f"{said}, as it does when its model raises: see its log")
        raise RequestFailed(f"{said}, and {' '.join(text.split())[:100]!r} in place of {key}")

    def _cause(self, error: BaseException) -> str:
        while cause := error.__cause__ or error.__context__:
            error = cause
        if isinstance(error, TimeoutError) and self._timeout:
            return f"did not answer within timeout={self._timeout:g} seconds"
        return f"gave no answer: {getattr(error, 'strerror', None) or type(error).__name__}"
