"""How our numba kernels are compiled and cached.

numba's own cache needs four corrections here:

- It notices a change only in a kernel's own file, but an algorithm has the objectives compiled into it,
  so an upgrade could run stale code. Our stamp covers every file that a kernel may draw on.
- It numbers the variants of a kernel as they are saved, so two processes that compile at once can each
  load the other's. We name a variant by its signature.
- It loads the whole compiler before it looks at the cache, which is most of a small run's time.
- It fails on a file that is damaged, and on an index that names a class which an upgrade has moved.
  For us those are misses.

A kernel that is not in the cache may be in the `compiled` folder, which `precompile` fills when the
package is installed. Its files are of the same kind, so they too serve only this source, numba and processor.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numba.core.runtime import rtsys
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_PRECOMPILED = Path(__file__).parents[1] / "compiled"

on_compile: list[Callable[[], None]] = []
"""Each is called whenever a kernel is not in the cache."""
on_unsaved: list[Callable[[], None]] = []
"""Each is called whenever a kernel that was compiled cannot be put there."""


def frozen(array: Array, dtype: DTypeLike | None = None) -> Array:
    """A contiguous read-only view. It protects the caller's data, and gives kernels one signature."""
    view = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the GIL, and is cached on disk."""
    return _compiled(function)


def loop(function: Function) -> Function:
    """A kernel that allocates no array, and so is spared the reference counting of its arguments."""
    return _compiled(function, _nrt=False)


def sums(function: Function) -> Function:
    """A `loop` that may add floats in any fixed order, which lets it use vector instructions."""
    return _compiled(function, _nrt=False, fastmath={"reassoc", "contract", "nsz", "nnan"})


def inline(function: Function) -> Function:
    """A small piece of other kernels, which Python never calls."""
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def _compiled(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    try:
        dispatcher._cache = _Cache(function)
    except RuntimeError:  # numba has found no folder that it may write in.
        dispatcher._cache = _NoCache()
    return cast(Function, dispatcher)


def _tell(listeners: list[Callable[[], None]]) -> None:
    for listener in listeners:
        listener()


@cache
def _stamp(folder: Path) -> bytes:
    sources = (path.read_bytes() for path in sorted(folder.rglob("*.py")))
    compiled = (text for text in sources if b"compute.kernels" in text or b"objectives.oracles" in text)
    return hashlib.sha256(b"".join(compiled)).digest()


class _CacheFile(caching.IndexDataCacheFile):  # type: ignore[misc]
    """The files of one kernel for one signature. Reading a damaged pickle can raise almost anything."""

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:
            return {}

    def _load_data(self, name: str) -> Any:
        """Damaged machine code would load and then crash, so a checksum follows it."""
        try:
            data = Path(self._data_path(name)).read_bytes()
            if hashlib.sha256(data[:-32]).digest() != data[-32:]:
                return None
            return super()._load_data(name)
        except Exception:
            return None

    def _save_data(self, name: str, data: Any) -> None:
        dumped = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(dumped + hashlib.sha256(dumped).digest())


class _NoCache(caching.NullCache):  # type: ignore[misc]
    """For a kernel that has to be compiled in each process."""

    def load_overload(self, signature: Any, context: Any) -> None:
        _tell(on_compile)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        _tell(on_unsaved)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's cache, with a wider stamp and a file for each signature."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        engine = Path(__file__).parents[1]
        file = Path(function.__code__.co_filename)
        shared = [engine / "compute", engine / "items"]
        layers = (folder for folder in file.parents if folder.name == "connectors" or folder == engine)
        layer = [] if file.parent in shared else [next(layers, file.parent)]
        self._stamp = (*map(_stamp, shared + layer), numba.config.BOUNDSCHECK)

    def _file(self, signature: Any, folder: str) -> Any:
        variant = hashlib.sha256(str(tuple(signature)).encode()).hexdigest()[:12]
        name = f"{self._impl.filename_base}-{variant}"
        return _CacheFile(folder, name, self._stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        for folder in (self._cache_path, str(_PRECOMPILED)):
            self._cache_file = self._file(signature, folder)
            if (loaded := self._load_overload(signature, context)) is not None:
                return loaded
        _tell(on_compile)
        context.refresh()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._cache_file = self._file(signature, self._cache_path)
        # A full disk costs the next run a compilation; it must not cost this run its answer.
        try:
            self._save_overload(signature, compiled)
        except OSError:
            _tell(on_unsaved)
