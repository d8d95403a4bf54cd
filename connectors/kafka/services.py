"""The two web services beside a cluster: the one that issues OAuth tokens, and the schema registry.

No message of this module holds a secret, or an address that may contain one.
"""

import asyncio
import base64
import io
import json
import ssl
import time
from dataclasses import dataclass, field
from http.client import HTTPException
from typing import Any
from urllib import error as failures
from urllib import parse, request

from aiokafka.abc import AbstractTokenProvider

from streamcore.errors import InputError

_TIMEOUT_SECONDS = 10
_PAUSES = (0, 0.5, 2)
_LARGEST_REPLY = 2**24
_RENEW_AFTER = 0.8
_USUAL_LIFETIME = 60


class NotFound(InputError):
    """The service answered that it has no such thing."""


class ServiceDown(InputError):
    """The service gave no answer, but may do so later."""


class _NoRedirects(request.HTTPRedirectHandler):
    """urllib would send our login on to wherever a redirect leads."""

    def redirect_request(self, *_: Any) -> None:
        return None


@dataclass(frozen=True)
class WebService:
    """An address that answers in JSON. `setting` is what the user calls that address."""

    setting: str
    url: str = field(repr=False)
    login: str | None = field(repr=False)
    """USER:PASSWORD, for HTTP's basic authentication."""
    tls: ssl.SSLContext | None = None

    def ask(self, path: str = "", form: dict[str, str] | None = None) -> dict[str, Any]:
        asked = request.Request(self.url + path, None if form is None else parse.urlencode(form).encode())
        if self.login:
            asked.add_header("Authorization", "Basic " + base64.b64encode(self.login.encode()).decode())
        opener = request.build_opener(_NoRedirects, request.HTTPSHandler(context=self.tls))
        service = f"the service at {self.setting}"
        hint = "Check that address, and its login."
        for pause in _PAUSES:
            time.sleep(pause)
            try:
                with opener.open(asked, timeout=_TIMEOUT_SECONDS) as reply:
                    found = json.loads(reply.read(_LARGEST_REPLY))
                return found if isinstance(found, dict) else {}
            except failures.HTTPError as error:
                why = f"HTTP status {error.code}"
                if error.code < 500 and error.code != 429:
                    kind = NotFound if error.code == 404 else InputError
                    raise kind(f"{service} refused the request ({why})", hint) from None
            except (OSError, HTTPException) as error:
                cause = getattr(error, "reason", error)
                why = getattr(cause, "strerror", None) or type(cause).__name__
            except ValueError:
                raise InputError(f"{service} did not answer in JSON", hint) from None
        raise ServiceDown(f"{service} cannot be reached ({why})", hint)


class OAuthTokens(AbstractTokenProvider):  # type: ignore[misc]
    """Tokens by OAuth's client credentials grant, or from a file that something else keeps fresh."""

    def __init__(self, issuer: WebService, scope: str | None, extensions: dict[str, str]) -> None:
        self._issuer = issuer
        self._scope = scope
        self._extensions = extensions
        self._token = ""
        self._renew_at = 0.0
        self._issued = False

    async def token(self) -> str:
        try:
            if time.monotonic() >= self._renew_at:
                self._token, lifetime = await asyncio.to_thread(self._fetch_token)
                self._renew_at = time.monotonic() + _RENEW_AFTER * lifetime
                self._issued = True
        except InputError as error:
            # Once a token has been issued, aiokafka is to try again later, as it does for a lost broker.
            if self._issued:
                raise ConnectionError(str(error)) from error
            raise
        return self._token

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def _fetch_token(self) -> tuple[str, float]:
        address = parse.urlsplit(self._issuer.url)
        setting = self._issuer.setting
        if address.scheme == "file":
            try:
                with open(request.url2pathname(address.path), errors="replace") as file:
                    return file.read().strip(), 0
            except OSError as error:
                raise InputError(f"the file of {setting} cannot be read ({error.strerror})") from None
        scope = {"scope": self._scope} if self._scope else {}
        reply = self._issuer.ask(form={"grant_type": "client_credentials", **scope})
        if not isinstance(token := reply.get("access_token"), str):
            raise InputError(f"the service at {setting} gave no access_token", "Check that address.")
        lifetime = str(reply.get("expires_in"))
        return token, int(lifetime) if lifetime.isdecimal() else _USUAL_LIFETIME


class SchemaRegistry:
    """Reads messages that start with a zero byte and a schema's number, as Confluent's serialisers write."""

    def __init__(self, service: WebService) -> None:
        self._service = service
        self._schemas: dict[int, Any] = {}

    def as_json(self, value: bytes) -> bytes:
        """A bad message raises `ValueError`, and a registry that cannot be asked raises `InputError`."""
        from fastavro import schemaless_reader

        if len(value) < 5 or value[0]:
            raise ValueError("the message does not start with a schema's number")
        number = int.from_bytes(value[1:5])
        if number not in self._schemas:
            self._schemas[number] = self._fetch_schema(number)
        if isinstance(schema := self._schemas[number], ValueError):
            raise ValueError(*schema.args)
        if schema is None:
            return value[5:]
        try:
            record = schemaless_reader(io.BytesIO(value[5:]), schema)["value"]
            return _JSON.encode(record).encode()
        except Exception as error:  # fastavro raises whatever its reading runs into.
            raise ValueError(f"the message does not fit the Avro schema {number}") from error

    def _fetch_schema(self, number: int) -> Any:
        """The parsed schema, None for messages in JSON, or the error that its messages get."""
        from fastavro import parse_schema

        named: dict[str, Any] = {}
        visited = set()

        def with_references(entry: dict[str, Any]) -> Any:
            """The entry's schema, once `named` holds the types that it refers to."""
            for reference in entry.get("references") or ():
                path = (
                    f"/subjects/{parse.quote(reference['subject'], '')}/versions/{int(reference['version'])}"
                )
                if path not in visited:
                    visited.add(path)
                    parse_schema(with_references(self._service.ask(path)), named, expand=False)
            return json.loads(entry["schema"], object_hook=_with_lenient_type)

        try:
            entry = self._service.ask(f"/schemas/ids/{number}")
        except NotFound:
            self._service.ask("/schemas/types")  # A wrong address must not make every message a bad one.
            return ValueError(f"the registry has no schema {number}")
        kind = entry.get("schemaType", "AVRO")
        if kind == "JSON":
            return None
        if kind != "AVRO":
            return ValueError(f"the schema {number} is {kind!s:.20}, not Avro")
        try:
            # A union of references needs a record around it to remember their types. That adds no bytes.
            fields = [{"name": "value", "type": with_references(entry)}]
            message = {"type": "record", "name": "streamcore_message", "fields": fields}
            return parse_schema(message, named, expand=False)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the registry's schema {number} is not valid Avro ({error!s:.100})") from error


def _with_lenient_type(node: dict[str, Any]) -> dict[str, Any]:
    """A value that Python cannot hold, such as a time in the year 300,000, is then read as its own text."""
    from fastavro.read import LOGICAL_READERS

    logical_type = node.get("logicalType")
    convert = LOGICAL_READERS.get(f"{node.get('type')}-{logical_type}")
    if convert is None or logical_type == "decimal":
        return node

    def convert_if_possible(value: Any, *schemas: Any) -> Any:
        try:
            return convert(value, *schemas)
        except (OverflowError, ValueError):
            return str(value)

    LOGICAL_READERS[f"{node['type']}-streamcore-{logical_type}"] = convert_if_possible
    return node | {"logicalType": f"streamcore-{logical_type}"}


def _to_json_value(value: Any) -> Any:
    """Bytes as Avro's own JSON spells them, times in ISO 8601, and decimals and UUIDs as text."""
    if isinstance(value, bytes):
        return value.decode("latin-1")
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


_JSON = json.JSONEncoder(ensure_ascii=False, default=_to_json_value)
