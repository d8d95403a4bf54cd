"""How two sets of options differ, in words that tell the user what to pass."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from streamcore.errors import joined, mention, phrase
from streamcore.options import Options
from streamcore.roles import VALUE_ROLES


def compare_method(wanted: Options, given: Options) -> str | None:
    """What to pass if the model or the objective differs. The other options then cannot be compared."""
    ours = _comparable_values(wanted)
    theirs = _comparable_values(given)
    if not is_same_model(ours["model"], theirs["model"]):
        return _spell("model", ours["model"]) if ours["model"] else phrase("no {embed:True}")
    for name in ("mix", "objective"):
        if ours[name] != theirs[name]:
            return _spell(name, ours[name])
    return None


def compare_options(wanted: Options, given: Options, names: Iterable[str]) -> Iterator[str]:
    """What to pass so that `given` has the parameters, the roles and the named options of `wanted`."""
    ours = _comparable_values(wanted)
    theirs = _comparable_values(given)
    for name in names:
        if name != "params" and ours[name] != theirs[name]:
            yield _spell(name, ours[name])
    yield from _compare_parameters(wanted.params, given.params)
    for role in VALUE_ROLES:
        # A role with a limit comes and goes with that option, which was compared above.
        if not role.limit and (role in wanted.roles) != (role in given.roles):
            yield _spell(role.option, wanted.roles.get(role))


def _compare_parameters(wanted: Mapping[str, Any], given: Mapping[str, Any]) -> Iterator[str]:
    for name in sorted({*wanted, *given}):
        ours = wanted.get(name)
        if _is_same_parameter(ours, given.get(name)):
            continue
        if ours is None:
            yield phrase("no {params:{}}", name)
        else:
            yield mention("params", f"{name}={_as_text(ours)}")


def _is_same_parameter(ours: Any, theirs: Any) -> bool:
    if isinstance(ours, tuple) and isinstance(theirs, tuple):
        # These are weights. They are compared by their numbers, not by the name of their file.
        return bool(ours[1] == theirs[1])
    return bool(ours == theirs)


def is_same_model(ours: str | None, theirs: str | None) -> bool:
    """A model is known by its version and the settings after it, wherever its files lie."""
    our_version, our_settings = _split_version(ours)
    their_version, their_settings = _split_version(theirs)
    # Older states name a hub's commit alone, without the settings that were found there.
    if not our_settings or not their_settings:
        has_prompt = any(setting.startswith("prompt=") for setting in our_settings + their_settings)
        return our_version == their_version and not has_prompt
    return (our_version, our_settings) == (their_version, their_settings)


def _split_version(model: str | None) -> tuple[str, list[str]]:
    version, _, settings = str(model).rpartition("@")[2].partition("?")
    return version, settings.split("&") if settings else []


def _comparable_values(options: Options) -> dict[str, Any]:
    """A user's own objectives are known by their name alone, since code cannot be compared."""
    mix = [term._replace(objective=getattr(term.objective, "name", term.objective)) for term in options.mix]
    return vars(options) | {"objective": getattr(options.objective, "name", options.objective), "mix": mix}


def _spell(name: str, value: Any) -> str:
    if name == "mix" and value:
        terms = (f"{term.weight:g}:{term.objective}:{_as_text(term.columns)}" for term in value)
        return joined(" ", (mention(name, term) for term in terms))
    if name == "percent":
        name = "k"
    if value is None or value is False or value in ((), []):
        return phrase("no {}", mention(name))
    if value is True:
        return mention(name, value)
    return mention(name, _as_text(list(value) if isinstance(value, tuple) else value))


def _as_text(value: Any) -> str:
    if isinstance(value, tuple):
        return str(value[0])
    if isinstance(value, list):
        return ",".join(map(str, value))
    return str(value).replace("True", "true")
