"""The one error that users are meant to see, and words that each front end spells in its own way."""

import difflib
import json
import re
from collections.abc import Callable, Iterable
from string import Formatter
from typing import Any, NamedTuple


class Mention(NamedTuple):
    """An option that a message names, perhaps with a value. A switch that is on has the value "True"."""

    option: str
    value: str | None = None


def as_keyword(mention: Mention) -> str:
    option, value = mention
    if option == "params" and value:
        name, equals, setting = value.partition("=")
        shown = _literal(setting) if equals else "..."
        return f'params={{"{name}": {shown}}}'
    return f"{option}={'' if value is None else _literal(value)}"


class Phrase(str):
    """Text that mentions options. As a `str` it spells them as keywords, and `spell_options` as flags.

    An f-string or `+` would make plain text of it, so join phrases with `phrase` or `joined`.
    """

    parts: tuple[str | Mention, ...]

    @staticmethod
    def of(parts: Iterable[Any]) -> "Phrase":
        """From text and mentions. A mention may be a plain pair, as it is after being sent."""
        kept = tuple(part if isinstance(part, str) else Mention(*part) for part in parts)
        made = Phrase("".join(part if isinstance(part, str) else as_keyword(part) for part in kept))
        made.parts = kept
        return made


def phrase(template: str, *values: Any) -> Phrase:
    """`{k}` mentions an option, and `{on_error:skip}` or `{memory:{}MB}` one with a value.

    Each `{}` takes the next of `values`, which is never read as a template. Users' text goes in only so.
    """
    rest = iter(values)
    parts = list[str | Mention]()
    for text, name, spec, _ in Formatter().parse(template):
        parts.append(text)
        if name and spec:
            parts.append(Mention(name, spec.format(next(rest)) if "{" in spec else spec))
        elif name:
            parts.append(Mention(name))
        elif name is not None:
            value = next(rest)
            parts += value.parts if isinstance(value, Phrase) else [format(value, spec or "")]
    return Phrase.of(parts)


def mention(option: str, value: object = None) -> Phrase:
    return Phrase.of([Mention(option, None if value is None else str(value))])


def joined(separator: str, texts: Iterable[str]) -> Phrase:
    listed = list(texts)
    return phrase(separator.join(["{}"] * len(listed)), *listed)


def spell_options(text: str, spell: Callable[[Mention], str]) -> str:
    parts = text.parts if isinstance(text, Phrase) else [text]
    return "".join(part if isinstance(part, str) else spell(part) for part in parts)


class InputError(ValueError):
    """Bad usage or bad input: `where` it is, the `problem` as a clause, and the `hint` as a sentence.

    `options` are the options that it mentions. If it is `skippable`, it suggests `on_error="skip"` too.
    `cure` is another name for `hint`.
    """

    def __init__(
        self, problem: str, hint: str = "", *, where: str = "", skippable: bool = False, cure: str = ""
    ) -> None:
        self.problem = problem
        self.where = where
        self.skippable = skippable
        self.hint = hint or cure
        self.cure = self.hint
        super().__init__(self.message.replace("\r", "\\r").replace("\n", "\\n"))  # It may quote users' text.

    @property
    def message(self) -> Phrase:
        text = phrase("{}", self.problem)
        if not text.endswith((".", "?")):
            text = phrase("{}.", text)
        if self.where:
            text = phrase("{}: {}", self.where, text)
        if self.skippable:
            *first, last = phrase("{}", self.hint or "Fix the record.").parts
            hint = Phrase.of([*first, last.removesuffix(".") if isinstance(last, str) else last])
            return phrase("{} {}, or pass {on_error:skip}.", text, hint)
        return joined(" ", [text, self.hint]) if self.hint else text

    @property
    def options(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(part.option for part in self.message.parts if isinstance(part, Mention)))

    def at(self, where: str) -> "InputError":
        """The same error, placed within a larger whole."""
        whole = joined(": ", filter(None, [where, self.where]))
        return InputError(self.problem, self.hint, where=whole, skippable=self.skippable)


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest real one."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name), names, n=1, cutoff=0.5)
    guess = f"Did you mean {nearest[0]}? " if nearest else ""
    choices = f"Choose from: {', '.join(names)}." if names else "There are none."
    return InputError(phrase('unknown {} "{}"', what, name), guess + choices)


def _literal(value: str) -> str:
    plain = re.fullmatch(r"True|-?[\d.]+(e[-+]?\d+)?|[A-Z]+", value)  # Capitals stand for any value.
    return value if plain else json.dumps(value, ensure_ascii=False)
