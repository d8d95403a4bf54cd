"""Where the brokers are, and how to log in. No message of this module holds a setting's value."""

import os
import re
import ssl
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote_plus

from streamcore.connectors.kafka.services import OAuthTokens, SchemaRegistry, WebService
from streamcore.errors import InputError, phrase, unknown
from streamcore.validation import number

_ENVIRONMENT = "STREAMCORE_KAFKA_"
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
_NAMES = (
    "security.protocol",
    "sasl.mechanism",
    "sasl.username",
    "sasl.password",
    "sasl.jaas.config",
    "ssl.ca.location",
    "ssl.certificate.location",
    "ssl.key.location",
    "ssl.key.password",
    "ssl.endpoint.identification.algorithm",
    "session.timeout.ms",
    "metadata.max.age.ms",
    *(f"sasl.oauthbearer.{name}" for name in ("token.endpoint.url", "client.id", "client.secret", "scope")),
    "sasl.oauthbearer.extensions",
    "sasl.oauthbearer.method",
    "sasl.login.callback.handler.class",
    "schema.registry.url",
    "schema.registry.ssl.ca.location",
    "basic.auth.user.info",
)
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:]+\]|[\w.-]+)(?::(\d{1,5}))?")


@dataclass(frozen=True)
class ClientSettings:
    """The brokers' addresses, and how to connect and log in to them."""

    servers: tuple[str, ...]
    protocol: str
    tls: ssl.SSLContext | None
    login: dict[str, str] = field(repr=False)
    """The mechanism, username and password. Empty without SASL, and with OAuth."""
    tokens: OAuthTokens | None
    registry: SchemaRegistry | None
    session_timeout: float
    metadata_age: float
    """Both are in seconds."""

    @staticmethod
    def of(broker: str, path: str | None = None, schema_registry: str | None = None) -> "ClientSettings":
        """`path` is a file of properties, which the environment overrides."""
        settings = _read_properties(path) if path else {}
        for name in _NAMES:
            if (value := os.environ.get(_variable(name))) is not None:
                settings[name] = value
        protocol = _choice(settings, "security.protocol", _PROTOCOLS)
        _refuse_unused(settings, protocol)
        if schema_registry:
            settings["schema.registry.url"] = schema_registry
        oauth = "SASL" in protocol and _choice(settings, "sasl.mechanism", _MECHANISMS) == "OAUTHBEARER"
        return ClientSettings(
            servers=tuple(map(_parse_address, broker.split(","))),
            protocol=protocol,
            tls=_tls(settings) if "SSL" in protocol else None,
            login=_login(settings) if "SASL" in protocol and not oauth else {},
            tokens=_tokens(settings) if oauth else None,
            registry=_registry(settings),
            session_timeout=number("session.timeout.ms", settings.get("session.timeout.ms", 10_000)) / 1000,
            metadata_age=number("metadata.max.age.ms", settings.get("metadata.max.age.ms", 10_000)) / 1000,
        )

    @property
    def name(self) -> str:
        return ",".join(self.servers)

    def keywords(self) -> dict[str, Any]:
        """For any of aiokafka's clients."""
        login = {f"sasl_plain_{name}": value for name, value in self.login.items() if name != "mechanism"}
        return {
            "bootstrap_servers": list(self.servers),
            "client_id": "streamcore",
            "security_protocol": self.protocol,
            "ssl_context": self.tls,
            "sasl_mechanism": "OAUTHBEARER" if self.tokens else self.login.get("mechanism", "PLAIN"),
            "sasl_oauth_token_provider": self.tokens,
            **login,
        }


def _refuse_unused(settings: dict[str, str], protocol: str) -> None:
    """A login or a certificate that the protocol would ignore means that the protocol was forgotten."""
    for kind in ("sasl", "ssl"):
        if kind.upper() in protocol:
            continue
        for ending in ("password", "jaas.config", "ca.location", "key.location"):
            name = f"{kind}.{ending}"
            if name in settings:
                raise InputError(f"{name} has no use with security.protocol={protocol}. Set that too.")


def _variable(name: str) -> str:
    return _ENVIRONMENT + name.upper().replace(".", "_")


def _parse_address(text: str) -> str:
    match = _ADDRESS.fullmatch(text.strip().removeprefix("kafka://"))
    if not match or not 0 < int(match[2] or 9092) < 2**16:
        raise InputError(
            phrase("{broker} takes HOST:PORT, or several with commas. A login goes in {client_config}.")
        )
    return f"{match[1]}:{match[2] or 9092}"


def _read_properties(path: str) -> dict[str, str]:
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as file:
            text = file.read()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name a file of Kafka client properties.") from error
    settings = {}
    carried = ""
    for place, line in enumerate(map(str.strip, text.split("\n")), 1):
        # Only a JAAS entry is continued on the next line: a password may end in a backslash.
        line = carried + line
        carried = ""
        if line.startswith("sasl.jaas.config") and line.endswith("\\"):
            carried = line[:-1] + " "
        elif line and line[0] not in "#!":
            name, equals, value = map(str.strip, line.partition("="))
            name = "sasl.mechanism" if name == "sasl.mechanisms" else name
            if not equals or not re.fullmatch(r"[\w.-]+", name):
                raise InputError(f"{path}, line {place}: this is not NAME=VALUE. Fix the line.")
            # Such a file also tunes other clients. Only a security setting is unsafe to pass over.
            if name not in _NAMES and name.startswith(("security.", "sasl.", "ssl.")):
                raise unknown("setting", name, _NAMES).at(f"{path}, line {place}")
            settings[name] = value
    return settings


def _choice(settings: dict[str, str], name: str, choices: tuple[str, ...]) -> str:
    value = settings.get(name, choices[0]).upper()
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}.")
    return value


def _parse_jaas(settings: dict[str, str]) -> dict[str, str]:
    pairs = re.findall(r'(\w+)\s*=\s*("[^"]*"|\'[^\']*\')', settings.get("sasl.jaas.config", ""))
    return {name: value[1:-1] for name, value in pairs}


def _require(settings: dict[str, str], name: str, what: str, jaas_name: str = "") -> str:
    if value := settings.get(name) or _parse_jaas(settings).get(jaas_name):
        return value
    raise InputError(f"SASL needs {what}", phrase("Set {} in {client_config}, or {}.", name, _variable(name)))


def _login(settings: dict[str, str]) -> dict[str, str]:
    login = {"mechanism": _choice(settings, "sasl.mechanism", _MECHANISMS)}
    return login | {
        part: _require(settings, f"sasl.{part}", f"a {part}", part) for part in ("username", "password")
    }


def _tokens(settings: dict[str, str]) -> OAuthTokens:
    """The settings may have librdkafka's names, or stand in a JAAS entry as for Java's client."""
    jaas = _parse_jaas(settings)
    name = "sasl.oauthbearer.token.endpoint.url"
    login = None
    url = _require(settings, name, "an address to get OAuth tokens from")
    if not url.startswith("file:"):
        client = _require(settings, "sasl.oauthbearer.client.id", "a client id", "clientId")
        secret = _require(settings, "sasl.oauthbearer.client.secret", "a client secret", "clientSecret")
        url = _check_web_address(name, url)
        login = f"{quote_plus(client)}:{quote_plus(secret)}"  # RFC 6749, 2.3.1
    extensions = {
        key.removeprefix("extension_"): value for key, value in jaas.items() if key.startswith("extension_")
    }
    extensions |= re.findall(r"(\w+)=([^,]*)", settings.get("sasl.oauthbearer.extensions", ""))
    scope = settings.get("sasl.oauthbearer.scope") or jaas.get("scope")
    return OAuthTokens(WebService(name, url, login), scope, extensions)


def _registry(settings: dict[str, str]) -> SchemaRegistry | None:
    name = "schema.registry.url"
    url = settings.get(name)
    if not url:
        return None
    authorities = settings.get("schema.registry.ssl.ca.location")
    tls = _tls({"ssl.ca.location": authorities}) if authorities else None
    address = _check_web_address(name, url.split(",")[0]).rstrip("/")
    return SchemaRegistry(WebService(name, address, settings.get("basic.auth.user.info"), tls))


def _check_web_address(name: str, url: str) -> str:
    if not re.fullmatch(r"https?://[^\s/@]+(/\S*)?", url, re.ASCII):
        raise InputError(
            f"{name} must be an address that starts with https:// or http://, and holds no login"
        )
    return url


def _tls(settings: dict[str, str]) -> ssl.SSLContext:
    name = "ssl.ca.location"
    try:
        context = ssl.create_default_context(cafile=settings.get(name))
        name = "ssl.certificate.location"
        if certificate := settings.get(name):
            # With no password at all, OpenSSL would stop to ask for one on the terminal.
            password = settings.get("ssl.key.password", "")
            context.load_cert_chain(certificate, settings.get("ssl.key.location"), password)
    except OSError as error:
        key = ", and check its key and ssl.key.password" if "certificate" in name else ""
        raise InputError(f"{name} cannot be loaded ({error.strerror}). Name a PEM file{key}.") from error
    context.check_hostname = settings.get("ssl.endpoint.identification.algorithm") not in ("", "none")
    return context
