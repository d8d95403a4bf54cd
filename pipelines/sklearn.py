"""`SubsetSelector`, and three of apricot's classes. They follow scikit-learn's rules without importing it."""

import inspect
from typing import Any, Self, Unpack

import numpy as np

from streamcore.connectors.python.objects import count
from streamcore.connectors.python.subsets import add_columns, take_rows
from streamcore.errors import InputError, unknown
from streamcore.items.columns import Array
from streamcore.options import TABLE, with_trait
from streamcore.pipelines.api import Selector, select
from streamcore.pipelines.describing import KEYWORDS, listing_options
from streamcore.pipelines.keywords import SubsetKeywords
from streamcore.results.result import Result

_IGNORED = ("optimizer", "optimizer_kwds", "verbose")
"""apricot's keywords about how its greedy runs. There is one way here."""
_ROWS = "streamcore_rows"
"""The column that holds X itself, where costs or weights stand beside it."""


class NotFitted(InputError, AttributeError):
    """Raised for a result that is asked for before `fit`. It is an AttributeError so that `hasattr` works."""


@listing_options(
    name for name in KEYWORDS if name not in ("objective", "params", "id_column", *with_trait("files"))
)
class SubsetSelector:
    """Picks the best rows of X, in the manner of scikit-learn and apricot.

    >>> import numpy as np
    >>> from streamcore.sklearn import SubsetSelector
    >>> X, y = np.array([[0.0], [0.1], [0.2], [5.0]]), np.array(["a", "a", "a", "b"])
    >>> SubsetSelector(2).fit_resample(X, y)[1].tolist()
    ['a', 'b']

    Args:
        n_samples: How many rows to pick, or a share such as "5%".
        objective: What makes a set of picks good: a name or a `SetFunction`, as for `streamcore.select`.
        metric: "euclidean" or "cosine", for an objective that measures distances.
        params: The objective's other parameters.
        initial_subset: Rows that are picked already, or their positions in X.
        n_jobs: The number of threads. None or -1 means one per core.
        random_state: The seed, as an integer or a `numpy.random.RandomState`.
        use_sample_weight: Whether a row counts as `sample_weight` rows, for `exemplars`. By default the
            weights are only passed through `transform`, as they are in apricot.
        **options: The keywords listed below, and `certify` and `vectors` as for `streamcore.select`.

    Attributes:
        ranking: After `fit`, the positions of the picked rows, best first.
        gains: What each pick adds to those before it.
        subset: The picked rows themselves.
        result_: The whole `streamcore.Result`.
    """

    def __init__(
        self,
        n_samples: int | str | None = None,
        objective: Any = None,
        *,
        metric: str | None = None,
        params: dict[str, Any] | None = None,
        initial_subset: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        use_sample_weight: bool = False,
        **options: Unpack[SubsetKeywords],
    ) -> None:
        self.n_samples = n_samples
        self.objective = objective
        self.metric = metric
        self.params = params
        self.initial_subset = initial_subset
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.use_sample_weight = use_sample_weight
        self._options: dict[str, Any] = dict(options)
        self._stream: Selector | None = None
        self._result: Result | None = None
        self._rows: int | None = None

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, sample_cost: Any = None) -> Self:
        """Pick from X, forgetting any earlier rows.

        Args:
            X: An array, a sparse matrix, a table or a list of items.
            y: Ignored. Labels play no part in the picking.
            sample_weight: How much each row counts. It is ignored unless `use_sample_weight` is set.
            sample_cost: The cost of each row. `n_samples` is then the budget, as it is in apricot.
        """
        options = self._keywords(X)
        columns = self._weights(X, sample_weight)
        if sample_cost is not None:
            limit = options.pop("k") if "budget" not in options else options["budget"]
            columns["cost"] = np.asarray(sample_cost)
            options = options | {"budget": limit}
        self._result = select(_with_columns(X, columns), **options | _naming(columns))
        self._rows = count(X)
        self._stream = None
        return self

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Take one more batch of rows, X. `y` and `sample_weight` are as for `fit`.

        `ranking` counts rows through all the batches, and `subset` holds the picked rows.
        """
        columns = self._weights(X, sample_weight)
        stream = self._stream or Selector(**self._keywords(X) | _naming(columns))
        stream.update(_with_columns(X, columns))
        self._rows = None
        self._result = None
        self._stream = stream
        return self

    def transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """The picked rows of X, best first, and with them those of `y` and `sample_weight` if given."""
        rows = self.ranking
        fitted = self._rows or self.result_.items + (self.result_.skipped or 0)
        for name, values in (("X", X), ("y", y), ("sample_weight", sample_weight)):
            if values is not None and _length(values) != fitted:
                problem = f"the picks are positions among {fitted:,} rows, but {name} has {_length(values):,}"
                raise InputError(problem, "Pass the rows that were fitted.")
        picked = [None if values is None else take_rows(values, rows) for values in (X, y, sample_weight)]
        if sample_weight is not None:
            return tuple(picked)
        return picked[0] if y is None else tuple(picked[:2])

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None, sample_cost: Any = None) -> Any:
        """`fit`, and then `transform`, with the same arguments."""
        return self.fit(X, y, sample_weight, sample_cost).transform(X, y, sample_weight)

    def fit_resample(self, X: Any, y: Any = None) -> tuple[Any, Any]:
        """The picked rows and their labels, as imbalanced-learn's samplers give them."""
        picked = self.fit_transform(X, y)
        return (picked, None) if y is None else picked

    @property
    def result_(self) -> Result:
        """The whole result, for all the rows so far."""
        if self._result is None:
            if self._stream is None:
                raise NotFitted("this selector has seen no rows", "Call fit or partial_fit first.")
            self._result = self._stream.result()
        return self._result

    @property
    def ranking(self) -> Array:
        """The positions of the picked rows, best first."""
        return np.array(self.result_.ids, np.int64)

    @property
    def gains(self) -> Array:
        """What each pick adds to those before it."""
        return np.array(self.result_.gains, float)

    @property
    def subset(self) -> Any:
        """The picked rows themselves: a matrix if they are vectors, or else a list."""
        records = self.result_.records
        if records and isinstance(records[0], dict) and _ROWS in records[0]:
            records = [record[_ROWS] for record in records]
            return np.array(records) if isinstance(records[0], list) else records
        return np.array(records) if records and isinstance(records[0], np.ndarray) else records

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments by name. `deep` is ignored, since none is an estimator."""
        return {name: getattr(self, name) for name in self._parameters()} | self._options

    def set_params(self, **params: Any) -> Self:
        """Change the constructor's arguments, for the next `fit`."""
        for name, value in params.items():
            if name in self._parameters():
                setattr(self, name, value)
            elif name in (*TABLE, "initial", "certify", "vectors", *_IGNORED):
                self._options[name] = value
            else:
                raise unknown("parameter", name, [*self._parameters(), *TABLE])
        return self

    def __repr__(self) -> str:
        given = (
            f"{name}={value!r:.40}"
            for name, value in self.get_params().items()
            if value is not None and value is not False
        )
        return f"{type(self).__name__}({', '.join(given)})"

    def __sklearn_is_fitted__(self) -> bool:
        return self._result is not None or self._stream is not None

    def __sklearn_tags__(self) -> Any:
        """Only scikit-learn calls this, so it is there to import."""
        from sklearn.utils import InputTags, Tags, TargetTags

        return Tags(None, TargetTags(required=False), input_tags=InputTags(sparse=True, string=True))

    @classmethod
    def _parameters(cls) -> list[str]:
        """A subclass has its own, and passes on those that come after `metric`."""
        shared = [*inspect.signature(SubsetSelector).parameters][3:]
        return [
            name for name in dict.fromkeys([*inspect.signature(cls).parameters, *shared]) if name != "options"
        ]

    def _objective(self) -> tuple[Any, dict[str, Any]]:
        return self.objective, {} if self.metric is None else {"metric": self.metric}

    def _weights(self, X: Any, sample_weight: Any) -> dict[str, Array]:
        if not self.use_sample_weight:
            return {}
        return {"weight": np.ones(_length(X)) if sample_weight is None else np.asarray(sample_weight)}

    def _keywords(self, X: Any) -> dict[str, Any]:
        options = {name: value for name, value in self._options.items() if name not in _IGNORED}
        if "id_column" in options:
            raise InputError(
                "ranking always holds row positions, so ids cannot be used", "Leave out id_column=."
            )
        if self.n_samples is not None and options.get("k") is not None:
            raise InputError("n_samples and k are the same thing", "Pass only one.")
        objective, params = self._objective()
        initial = self.initial_subset
        seed = self.random_state
        if initial is not None and all(isinstance(each, int | np.integer) for each in initial):
            if not all(0 <= each < _length(X) for each in initial):
                raise InputError(f"initial_subset must be positions among the {_length(X):,} rows")
            initial = take_rows(X, np.array(initial, np.int64)) if len(initial) else None
        own = {
            "k": self.n_samples,
            "objective": objective,
            "params": params | (self.params or {}),
            "initial": initial,
            "workers": self.n_jobs if self.n_jobs and self.n_jobs > 0 else None,
            "seed": seed.randint(2**31) if isinstance(seed, np.random.RandomState) else seed,
        }
        return own | {name: value for name, value in options.items() if value is not None}


class FacilityLocationSelection(SubsetSelector):
    """apricot's class of this name: `exemplars`, or `facility` for `metric="precomputed"`."""

    def __init__(self, n_samples: int | str | None = None, metric: str = "euclidean", **options: Any) -> None:
        super().__init__(n_samples, metric=metric, **options)

    def _objective(self) -> tuple[Any, dict[str, Any]]:
        return ("facility", {}) if self.metric == "precomputed" else ("exemplars", {"metric": self.metric})


class FeatureBasedSelection(SubsetSelector):
    """apricot's class of this name, which is `features`."""

    def __init__(
        self, n_samples: int | str | None = None, concave_func: str = "sqrt", **options: Any
    ) -> None:
        super().__init__(n_samples, **options)
        self.concave_func = concave_func

    def _objective(self) -> tuple[Any, dict[str, Any]]:
        return "features", {"concave": "log1p" if self.concave_func == "log" else self.concave_func}


class MaxCoverageSelection(SubsetSelector):
    """apricot's class of this name, which is `features` with a cap."""

    def __init__(self, n_samples: int | str | None = None, threshold: float = 1.0, **options: Any) -> None:
        super().__init__(n_samples, **options)
        self.threshold = threshold

    def _objective(self) -> tuple[Any, dict[str, Any]]:
        return "features", {"cap": self.threshold}


def _length(values: Any) -> int:
    if (length := count(values)) is None:
        raise InputError("rows are taken by position, which an iterator does not allow", "Pass a list.")
    return length


def _with_columns(X: Any, columns: dict[str, Array]) -> Any:
    """X as a table that has each row's cost or weight too."""
    if not columns:
        return X
    for role, values in columns.items():
        if hasattr(X, "tocsr"):
            raise InputError(f"sample_{role} cannot be used with a sparse matrix", "Pass X.toarray().")
        if values.shape != (_length(X),):
            problem = f"X has {_length(X):,} rows, but sample_{role} has the shape {values.shape}"
            raise InputError(problem, "Give it one number for each row.")
    named = {f"sample_{role}": values for role, values in columns.items()}
    if "cost" not in columns and (hasattr(X, "columns") or isinstance(X, dict)):
        return add_columns(X, {name: values.tolist() for name, values in named.items()})
    return {_ROWS: X.to_numpy() if hasattr(X, "iloc") else X, **named}


def _naming(columns: dict[str, Array]) -> dict[str, Any]:
    return {f"{role}_column": f"sample_{role}" for role in columns}
