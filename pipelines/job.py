"""A job's set-up, which every front end shares: its options, its stages, its reference files and its plan.

job = Job.of(k=10, embed=True, like="examples.txt")
source = job.open(paths)
job = job.with_count(source).with_reference_files(source)
head, batches = peek(source.batches(), job.options)
plan = job.plan(head)
"""

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from streamcore.connectors.encoders.identity import ModelIdentity
from streamcore.connectors.encoders.python import PythonEncoder
from streamcore.connectors.files.listing import ListedFile
from streamcore.connectors.files.places import Opener
from streamcore.connectors.files.remote import shown
from streamcore.connectors.files.weights import read_weights
from streamcore.connectors.formats import format_named
from streamcore.connectors.given_vectors import Vectors
from streamcore.connectors.looking_up import look_up
from streamcore.connectors.python.containers import paths_in
from streamcore.connectors.python.objects import Converter, count
from streamcore.connectors.reader_options import ReaderOptions
from streamcore.connectors.source import Source
from streamcore.connectors.stages.base import Filter, Stage, drops_by_reason
from streamcore.connectors.stages.chain import Stages
from streamcore.connectors.stages.embed import Embed, with_model
from streamcore.connectors.stages.overlap import DropSimilar
from streamcore.connectors.stages.pair import Pair
from streamcore.errors import InputError, joined, mention, phrase
from streamcore.items.batch import Batch
from streamcore.items.examples import NO_EXAMPLES, Examples
from streamcore.items.fingerprints import digest
from streamcore.objectives.choice import all_kinds, check_names, weight_tables
from streamcore.options import EXAMPLES, TABLE, Options, with_trait
from streamcore.pipelines.against import read_references
from streamcore.pipelines.reference_paths import ReferencePaths
from streamcore.pipelines.references import ReferenceReader, find_vectors
from streamcore.pipelines.waiting import ForetellStream, foretell_files
from streamcore.plan import Plan
from streamcore.planning.comparing import is_same_model
from streamcore.planning.quotas import Quotas
from streamcore.validation import named_weights

ReadReference = Callable[[Any], Batch | None]
"""Gives the items of a path, or of Python data, in the form that the input's have. None if there are none."""


@dataclass(frozen=True)
class Job:
    """All that a run needs besides its input. A cluster's workers get it with the job's code."""

    options: Options
    stages: Stages
    references: Mapping[str, Any] = field(default_factory=dict)
    """What the caller gave for `initial`, `like` and `unlike`: `ReferencePaths`, or Python items."""
    own_encoder: PythonEncoder | None = None
    vectors: Vectors | None = None
    initial: Batch | None = None
    examples: Examples = NO_EXAMPLES
    """Like `initial`, they are read once it is known how the input is read."""
    quotas: Quotas | None = None

    @staticmethod
    def of(*, initial: Any = None, vectors: Any = None, **given: Any) -> "Job":
        """A job from keywords as users write them. None means the default."""
        references = {"initial": initial} | {name: given.get(name) for name in EXAMPLES}
        # They may be read more than once.
        references = {
            name: list(value) if isinstance(value, Iterator) else value
            for name, value in references.items()
            if value is not None
        }
        own_encoder = _own_encoder(given.get("model"))
        if own_encoder:
            given["model"] = own_encoder.identity
        options = _check_options(given)
        paired = None
        if vectors is not None:
            paired = Vectors(vectors, options)
            options = paired.with_metric(options)
        return Job.from_options(options, references, own_encoder, paired)

    @staticmethod
    def for_python(**given: Any) -> "Job":
        """The same for items that Python holds, which no reader of files will see."""
        if given.get("multiline"):
            problem = phrase("{multiline} applies only to files, and this data is not a file")
            raise InputError(problem, "Make each record one item, with all its lines.")
        if given.get("format") == "log" and not given.get("objective"):
            given |= {"format": None, "objective": "events"}  # It is how users know the job.
        job = Job.of(**given)
        for name in job.options.given().keys() & set(with_trait("files")):
            problem = phrase("{} applies only to files, and this data is not a file", mention(name))
            raise InputError(problem, "Leave it out.")
        return job

    @staticmethod
    def for_files(paths: Sequence[str], **given: Any) -> "Job":
        """The same for an input of files. All other data must then be in files too."""
        if not isinstance(given.get("vectors"), str | os.PathLike | None):
            raise InputError("the data is a path, so vectors must be one too", "Save it to a file.")
        read = [*paths, given.get("vectors"), *(ReferencePaths.of(given.get("against")) or ())]
        for name in ("initial", *EXAMPLES):
            if given.get(name) is None:
                continue
            files = ReferencePaths.of(given[name])
            if files is None:
                what = "the examples" if name in EXAMPLES else name
                raise InputError(f"the data is a path, so {what} must be one too", "Save it to a file.")
            given[name] = files or None
            read += files
        if read.count("-") > 1:
            raise InputError("standard input can be read only once", "Pass - only once.")
        return Job.of(**given)

    @staticmethod
    def from_options(
        options: Options,
        references: Mapping[str, Any] | None = None,
        own_encoder: PythonEncoder | None = None,
        vectors: Vectors | None = None,
    ) -> "Job":
        """A job from options that are checked already, such as stored ones."""
        made: list[Stage] = []
        if own_encoder:
            made.append(Embed(options, own_encoder))
        if DropSimilar.settings(options) is not None:
            made.append(DropSimilar(options, Embed(options, own_encoder)))
        if vectors:
            made.append(vectors.stage(options))
        return Job(options, Stages.of(options, *made), references or {}, own_encoder, vectors)

    @property
    def reference_stages(self) -> Stages:
        """For records that are not the input's. None of them is dropped, and none has a row of `vectors`."""
        return self.stages.without(Filter, Pair).for_references()

    @property
    def embedder(self) -> Embed:
        """The stage that embeds, in a job that has a model."""
        return next(stage for stage in self.reference_stages.steps if isinstance(stage, Embed))

    def with_options(self, **changes: Any) -> "Job":
        """For changes that are nothing to the stages, such as `k` or `n`."""
        return replace(self, options=replace(self.options, **changes))

    def with_model(self, model: Any) -> "Job":
        """A stored job, with the model that it names given again: an object, or a folder that has moved."""
        prompt = ModelIdentity.parse(str(self.options.model)).settings.get("prompt")
        given = Job.of(k=1, model=model, prompt=prompt)
        ours, theirs = self.options.model, given.options.model
        if not is_same_model(ours, theirs):
            raise InputError(f"this was made with {ours or 'no model'}, not with {theirs}", "Pass the same.")
        job = Job.from_options(replace(self.options, model=theirs), self.references, given.own_encoder)
        return replace(job, initial=self.initial, examples=self.examples)

    def open(self, paths: Sequence[str | ListedFile]) -> Source:
        """A reader of files, whose items pass through the stages."""
        try:
            source = Source(paths, self.options, stages=self.stages)
        except InputError as error:
            if self.vectors:
                raise self.vectors.explain(error) from error
            raise
        self.stages.load()  # Now, before a command's own progress bar would hide that of a download.
        if self.vectors:
            self.vectors.attach_to(source)
        if source.rereadable:
            self.foretell_wait(paths)
        else:
            source.stages = self._foretelling_stages(None)
        return source

    def foretell_wait(
        self, paths: Sequence[str | ListedFile], opener: Opener | None = None, place: str = ""
    ) -> None:
        """Say so now if embedding these files will take long."""
        if self._has_slow_model:
            texts = Source(paths, ReaderOptions.for_reading(self.options, "prose"), opener)
            foretell_files(self.embedder, texts, place)

    def _foretelling_stages(self, total: int | None) -> Stages:
        if not self._has_slow_model:
            return self.stages
        return Stages((ForetellStream(self.embedder, total), *self.stages.steps))

    @property
    def _has_slow_model(self) -> bool:
        return self.stages.costly and self.options.embed and self.embedder.slow

    def converter(self, state: Mapping[str, Any] | None = None) -> Converter:
        """A reader of Python's items, a batch at a time. `state` is an earlier one's choice of columns."""
        return Converter(self.options, state, stages=self.stages)

    def converter_for(self, data: Any) -> Converter:
        """A reader for `data`, which is the whole input."""
        if self.vectors:
            self.vectors.require_count(count(data), self.vectors.count)
        stages = self._foretelling_stages(count(data))
        return Converter(self.options, stages=stages, borrow=True, whole=True)

    def with_count(self, source: Source) -> "Job":
        """With n where the input declares it, or where `-k 5%` or a costly stage makes it worth a count."""
        if self.options.n:
            return self
        is_share = self.options.percent is not None
        n = source.count_records() if is_share or (self.stages.costly and source.rereadable) else source.count
        if n and is_share and self.stages.drops:
            n -= source.count_dropped()
        return self.with_options(n=n or None)

    def with_count_of(self, data: Any) -> "Job":
        """With n, where Python's data tells it."""
        if self.options.n:
            return self
        n = count(data) or (self.vectors.count if self.vectors else None)
        if count(data) and n and self.options.percent is not None and self.stages.drops:
            converter = replace(self, stages=self.stages.for_counting()).converter_for(data)
            deque(converter.convert(data, 0), 0)
            n -= drops_by_reason(converter.counts).total()
        return self.with_options(n=n or None)

    def with_reference_files(self, source: Source, opener: Opener | None = None) -> "Job":
        """With the files of `initial`, `like` and `unlike` read in the way that `source` reads the input."""
        return self.with_references(partial(self.read_like, source, opener=opener))

    def read_like(self, source: Source, path: Any, opener: Opener | None = None) -> Batch | None:
        """The items of a file of records like those of `source`. None if the file is empty."""
        path = os.fsdecode(path)
        if os.path.isfile(path) and not os.path.getsize(path):
            return None
        if self.vectors:
            return find_vectors(path, source, self.options, self.vectors.width)
        return ReferenceReader(self.options, self.reference_stages, opener).read_file(path, source)

    def with_reference_items(self, converter: Converter, data: Any = None) -> "Job":
        """With Python's `initial`, `like` and `unlike` read in the way that `converter` reads the input.

        Beside `vectors` they may be records of `data`, the whole input, and are then looked up in it.
        """
        read = self._item_reader(converter)
        if self.vectors and data is not None:
            read = partial(self._find_item_vectors, read, data, self.vectors)
        try:
            job = self._with_initial(read)
        except InputError as error:
            where = ", ".join(filter(None, ["initial", error.where]))
            raise InputError(error.problem, error.hint, where=where) from error
        return job._with_examples(read)

    def with_example_items(self, converter: Converter) -> "Job":
        """The same for `like` and `unlike` alone."""
        return self._with_examples(self._item_reader(converter))

    def with_references(self, read: ReadReference) -> "Job":
        """With the references, which are paths, read by a function that takes one path."""

        def read_all(paths: ReferencePaths) -> Batch | None:
            return paths.read(read)

        return self._with_initial(read_all)._with_examples(read_all)

    def plan(self, head: Batch, names: Sequence[Sequence[str]] = (), *, keeps_baseline: bool = False) -> Plan:
        """The plan for a stream that starts with `head`, once the references have been read."""
        plan = Plan.of(self.options, head, self.initial, names, self.examples)
        return replace(plan, keeps_baseline=keeps_baseline, quotas=self.quotas)

    def _item_reader(self, converter: Converter) -> ReadReference:
        # Beside `vectors` these items are vectors too, and so are not read as the records are.
        choices = {} if self.vectors else converter.state()
        return partial(ReferenceReader(self.options, self.reference_stages).read_items, choices=choices)

    def _find_item_vectors(
        self, read: ReadReference, data: Any, vectors: Vectors, items: Any
    ) -> Batch | None:
        held = None
        with suppress(InputError):
            held = read(items)
            if held is None or held.shape == (f"vectors of {vectors.width} numbers",):
                return held
        if isinstance(items, np.ndarray | str | os.PathLike) or paths_in(items):
            return read(items)  # They can only be meant as vectors, so the fault is in those.
        if isinstance(data, Iterator) or not vectors.rereadable:
            problem = "its records are looked up in the data, which an iterator does not allow"
            raise InputError(problem, "Pass their vectors instead.")
        plain = ReaderOptions.for_reading(Options.of(k=1, id_column=self.options.id_column), "nothing")
        records = Batch.concat(list(Converter(plain).convert(items, 0)))
        return look_up(records, self.converter_for(data).convert(data, 0))

    def _with_initial(self, read: ReadReference) -> "Job":
        if "initial" not in self.references:
            return self
        return replace(self, initial=read(self.references["initial"]))

    def _with_examples(self, read: ReadReference) -> "Job":
        found = self.examples._asdict()
        named = {}
        for name in EXAMPLES:
            if name not in self.references or getattr(self.options, name) is None:
                continue
            try:
                items = read(self.references[name])
            except InputError as error:
                raise error.at(mention(name)) from error
            if not items and name == "like":
                raise InputError(phrase("{like} holds no examples"), "Give it at least one record.")
            found[name] = items.bare() if items else None
            named[name] = replace(getattr(self.options, name), digest=digest(items)) if items else None
        return replace(self.with_options(**named), examples=Examples(**found))


def require_given(stream: str, missing: list[str]) -> None:
    """A `stream` with no order cannot estimate the parameters that `select` takes from its start."""
    if missing:
        wanted = joined(" ", (mention("params", f"{name}=VALUE") for name in missing))
        hint = phrase("Pass {}. To find a good value, run select on a sample and look in its result.", wanted)
        names = " and ".join(missing)
        raise InputError(
            f"{stream} has no order, so streamcore cannot estimate {names} from its first records", hint
        )


def _own_encoder(model: Any) -> PythonEncoder | None:
    if isinstance(model, str | bytes) or not callable(getattr(model, "encode", None)):
        return None
    return PythonEncoder(model)


def _check_options(given: Mapping[str, Any]) -> Options:
    """`Options.of`, with the names checked, any weights and `against` read, and the model's version found."""
    for name in given.keys() - TABLE.keys():
        if any(name in kind.parameters for kind in all_kinds()):
            raise InputError(f"{name} is a parameter of an objective", phrase("Pass {params:{}}.", name))
    unread = {} if given.get("against") is None else {"against": [("", b"")]}
    options = Options.of(**{**given, **unread})
    check_names(options)
    if options.format is not None:
        format_named(options.format)
    if options.multiline and options.format != "log":
        raise InputError(phrase("{multiline} is for logs"), phrase("Pass {format:log} too."))
    changes: dict[str, Any] = {"params": _read_weight_tables(options.params)}
    for name in EXAMPLES:
        if isinstance(given.get(name), ReferencePaths):
            changes[name] = replace(getattr(options, name), name=str(given[name]))
    if unread:
        changes["against"] = read_references(given["against"], options)
    return with_model(replace(options, **changes))


def _read_weight_tables(params: Mapping[str, Any]) -> dict[str, Any]:
    params = dict(params)
    for name in weight_tables(params):
        value = params[name]
        if isinstance(value, str | os.PathLike):
            params[name] = shown(os.fspath(value)), read_weights(os.fspath(value))
        elif value is not None:
            params[name] = named_weights(value)
    return params
