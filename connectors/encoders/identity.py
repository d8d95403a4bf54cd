"""How a model is named in results and in stored files."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode


class ModelIdentity(NamedTuple):
    """NAME@VERSION, and then ?KEY=VALUE&... for whatever else decides a vector.

    It is resolved once, where a job starts. Workers take everything from it, so they cannot disagree.
    """

    name: str
    version: str = ""
    settings: Mapping[str, str] = MappingProxyType({})

    @staticmethod
    def parse(text: str) -> "ModelIdentity":
        if "@" not in text:
            return ModelIdentity(text)
        name, _, rest = text.rpartition("@")
        version, _, query = rest.partition("?")
        return ModelIdentity(name, version, dict(parse_qsl(query, keep_blank_values=True)))

    def with_settings(self, **settings: str) -> "ModelIdentity":
        return self._replace(settings={**self.settings, **settings})

    def __str__(self) -> str:
        query = urlencode(sorted(self.settings.items()), safe="/:,")
        return f"{self.name}@{self.version}?{query}" if query else f"{self.name}@{self.version}"
