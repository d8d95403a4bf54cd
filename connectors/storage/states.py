"""A stream as bytes: what `--save`, `--checkpoint` and `Selector.to_bytes` write.

docs/internals/stored-formats.md describes them.
"""

import hashlib
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from streamcore.connectors.files.remote import RemoteFile, is_url, shown
from streamcore.connectors.formats.base import Layout
from streamcore.connectors.output.writers import record_texts
from streamcore.connectors.storage.envelope import seal, unseal, well_formed
from streamcore.connectors.storage.parts import PARTS, Parts
from streamcore.connectors.tables.values import objects
from streamcore.engines.choose import streaming_engine
from streamcore.engines.core_sets import CoreSet
from streamcore.engines.order import OrderCheck
from streamcore.engines.soundness import check_counts, check_plan
from streamcore.errors import InputError, phrase
from streamcore.items.batch import Batch
from streamcore.items.packing import StoredForm, pack
from streamcore.logs.upgrading import upgrade_logs
from streamcore.objectives.base import Objective
from streamcore.plan import Plan
from streamcore.stored import Snapshot, plan_from_dict, plan_to_dict, snapshot_form

KIND = "streamcore state"
VERSION = 2


@dataclass(frozen=True, eq=False)
class State:
    """A stream that can be stored, with what is needed to go on from it or to print its picks."""

    plan: Plan | None
    """None for a `Selector` that has seen too few items to have one."""
    stream: Snapshot | None
    records: int
    """The record numbers that were used, skipped ones included."""
    skipped: int
    layout: Layout | None = None
    """How to write the picks, if they came from files."""
    origins: tuple[bytes, ...] = ()
    """A digest of each run that went into a saved core-set, so that none is merged in twice."""
    resume: dict[str, Any] = field(default_factory=dict)
    """What else its writer needs to go on: "selector" or "checkpoint"."""
    version: int = VERSION
    """The version of the format that it was read from."""

    @staticmethod
    def saved(
        core_set: CoreSet,
        plan: Plan,
        layout: Layout | None,
        records: int,
        skipped: int,
        origins: tuple[bytes, ...] = (),
    ) -> "State":
        """The state of a stream that is closed, and so is nothing but its core-set."""
        pool = streaming_engine(plan).new_pool()
        pool.add(core_set.as_foreign())
        stream = Snapshot(0, 0, plan.blank, *pool.contents(), OrderCheck(), pool.kept)
        return State(plan, stream, records, skipped, layout, origins or (digest(core_set),))

    @property
    def parts(self) -> Parts | None:
        """The files beside a checkpoint that hold its items, if it has any."""
        stored = self.resume.get("checkpoint", {}).get("parts")
        return PARTS.read(stored) if stored else None

    def for_python(self) -> "State":
        """With a file's records as strings, which is how Python's own items are held."""
        layout = self.layout
        if layout is None or self.plan is None or self.plan.blank.records is None:
            return self

        def convert(part: Any) -> Any:
            if isinstance(part, Batch) and part.records is not None:
                return replace(part, records=objects(record_texts(part, layout)))
            if isinstance(part, dict):
                return {name: convert(value) for name, value in part.items()}
            return list(map(convert, part)) if isinstance(part, list) else part

        with well_formed(KIND):
            plan = replace(self.plan, blank=convert(self.plan.blank))
            form = snapshot_form(self.plan)
            return replace(self, plan=plan, stream=form.read(convert(form.write(self.stream))), layout=None)

    def to_bytes(self) -> bytes:
        plan = self.plan and plan_to_dict(self.plan)
        layout = self.layout and self.layout.to_dict()
        stream = self.plan and snapshot_form(self.plan).write(self.stream)
        return seal(KIND, VERSION, {**_FORM.write(self), "plan": plan, "stream": stream, "layout": layout})

    @staticmethod
    def from_bytes(data: bytes, custom: Objective | None = None, path: str | None = None) -> "State":
        """`path` is the file that the bytes came from, beside which a checkpoint has its parts."""
        version, body = unseal(KIND, VERSION, data)
        with well_formed(KIND):
            body = _upgrade_log(body)
            plan = body["plan"] and plan_from_dict(body["plan"], custom)
            layout = body["layout"] and Layout.from_dict(body["layout"])
            stream = snapshot_form(plan).read(body["stream"]) if plan else body["stream"]
            state: State = _FORM.read(body | {"plan": plan, "stream": stream, "layout": layout})
            state = replace(state, version=version)
            state._check()
            if not (state.parts and state.stream):
                return state
            if path is None:
                raise InputError(
                    "this checkpoint keeps its items in files beside it, so its bytes are not enough"
                )
            return replace(state, stream=state.stream._replace(earlier=partial(state.parts.batches, path)))

    @staticmethod
    def read(path: str) -> "State":
        try:
            with RemoteFile(path).open() if is_url(path) else open(path, "rb") as file:
                start = file.read(64)
                # Some other file, given by mistake, may be huge.
                return State.from_bytes(start + file.read() if KIND.encode() in start else start, path=path)
        except OSError as error:
            raise InputError(
                str(error.strerror), phrase("Name a file that {save} wrote."), where=shown(path)
            ) from error
        except InputError as error:
            raise error.at(shown(path)) from error

    def _check(self) -> None:
        check_counts(self.records, self.skipped)
        if self.plan is not None:
            check_plan(self.plan)
        if self.parts:
            check_counts(self.parts.items, *(size for sizes in self.parts.sizes for size in sizes))
        texts = (self.layout.format, self.layout.description, *self.layout.columns) if self.layout else ()
        if not (
            isinstance(self.plan, Plan | None)
            and isinstance(self.stream, Snapshot) == (self.plan is not None)
            and (self.layout is None or isinstance(self.layout.header, bytes))
            and all(isinstance(text, str) for text in (*texts, *self.resume.keys()))
            and all(isinstance(origin, bytes) for origin in self.origins)
        ):
            raise TypeError("a part of the wrong type")


_FORM = StoredForm(State, "plan stream records skipped layout origins resume")


def _upgrade_log(body: dict[str, Any]) -> Any:
    """A log's stored lines can be masked again. Its examples and a table's rows cannot."""
    start = body["plan"] or body["resume"].get("selector", {})
    options = start.get("options", {})
    is_table = body["layout"] and body["layout"]["format"] not in ("log", "text")
    if is_table or start.get("initial") or options.get("unlike") or options.get("like"):
        return body
    return upgrade_logs(body, options.get("params", {}).get("mask", ""))


def digest(core_set: CoreSet) -> bytes:
    content = hashlib.sha256(pack(core_set.provenance.items))
    for part in core_set.parts:
        content.update(pack(part.items))
    return content.digest()[:16]
