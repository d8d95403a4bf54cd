"""Files behind a URL, through fsspec. They are read in ranges, and a dropped connection is taken up again."""

import io
import re
import shutil
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, BinaryIO, TypeVar, cast
from urllib.parse import unquote

from streamcore.connectors.extras import missing_extra
from streamcore.connectors.files.changes import Change
from streamcore.errors import InputError

Out = TypeVar("Out")

_SMALLEST = 2**16
_LARGEST = 2**23
_PAUSES = (0.05, 0.2, 1, 3)
"""The seconds before each new attempt at a request that failed."""
_URL = re.compile(r"([A-Za-z][\w+.-]+)://(?:([^/@]*|[^/@:]*:(?!\d+/)[^?#]*)@)?(.*)", re.DOTALL)
_PACKAGES = {"gs": "gcsfs", "gcs": "gcsfs", "hf": "huggingface_hub", "az": "adlfs", "abfs": "adlfs"}
_QUERY = re.compile(r"\?[\w.%-]+=.*", re.DOTALL)
"""Off the web, any other question mark is part of a pattern, as in year=202?/month=01."""
_CONTENT_TAGS = ("ETag", "etag", "md5Hash", "blob_id")
_TIME_TAGS = ("Last-Modified", "mtime", "modify")
_ONE_CONNECTION = ("ftp://", "sftp://", "ssh://")
_CONNECTION_LOCK = threading.RLock()


class TransferError(OSError):
    """A request failed for good, in the middle of a file. It says nothing of the file's content."""


def is_url(path: str) -> bool:
    return bool(_URL.match(path))


def is_web(path: str) -> bool:
    return path.lower().startswith(("http://", "https://"))


def shown(path: str) -> str:
    """The path without the credentials that a URL may carry before its host or in its query."""
    if not is_url(path):
        return path
    query = re.compile(r"[?#].*", re.DOTALL) if is_web(path) else _QUERY
    return query.sub("", _without_login(path))


def login_of(path: str) -> tuple[str, str] | None:
    """The name and the password that a URL has before its host."""
    url = _URL.match(path)
    if not url or not url[2]:
        return None
    name, _, password = url[2].partition(":")
    return unquote(name), unquote(password)


def is_pattern(inner: str) -> bool:
    """Whether a path within a file system has wildcards. The query that names a version is none."""
    return bool(re.search(r"[*?[]", inner.partition("?versionId=")[0]))


def tag_of(info: Mapping[str, Any]) -> str | None:
    """What changes when a file does, from a listing or from a request for that file alone."""
    return next((f"{key} {info[key]}" for key in _CONTENT_TAGS + _TIME_TAGS if info.get(key)), None)


def access_hint(name: str) -> str:
    """What to add when a path is missing or refused."""
    if name.lower().startswith("hf://"):
        return " If the repository is private or gated, set HF_TOKEN to a token that may read it."
    return ""


def _without_login(path: str) -> str:
    url = _URL.match(path)
    assert url is not None
    rest = url[3].rpartition("@")[2] if "@" in url[3].partition("/")[0] else url[3]
    return f"{url[1]}://{rest}"


def file_system(path: str) -> tuple[Any, str]:
    """The fsspec file system of a URL, and the path within it."""
    url = _URL.match(path)
    assert url is not None
    scheme = url[1].lower()
    settings: dict[str, Any] = {"use_listings_cache": False}
    login = login_of(path)
    if scheme in ("s3", "s3a", "ftp"):
        path = _without_login(path)
        if login:
            settings |= zip(
                ("username", "password") if scheme == "ftp" else ("key", "secret"), login, strict=True
            )
    if scheme == "ftp":
        del settings["use_listings_cache"]  # Its listings work only through their cache.
    try:
        import fsspec

        if is_web(path):
            import aiohttp

            # A server must not compress on the way, or ranges would not count the file's own bytes.
            timeout = aiohttp.ClientTimeout(total=None, sock_connect=30, sock_read=60)
            client = {"timeout": timeout, "trust_env": True, "headers": {"Accept-Encoding": "identity"}}
            return fsspec.filesystem("http", client_kwargs=client), path
        kind = fsspec.get_filesystem_class(scheme)
    except ImportError:
        more = [_PACKAGES[scheme]] if scheme in _PACKAGES else []
        raise missing_extra("remote", f"{scheme}://", *more, where=shown(path)) from None
    except ValueError:
        hint = "Use s3://, gs://, hf://, https:// or another that fsspec knows."
        raise InputError(f"{scheme}:// is not a known kind of URL", hint, where=shown(path)) from None
    # This is fsspec's `url_to_fs`, which would also take the "::" in a key or an address for a chain of URLs.
    system = retry(lambda: kind(**kind._get_kwargs_from_urls(path) | settings), pauses=_PAUSES[:2])
    system.invalidate_cache()
    return system, kind._strip_protocol(path)


def retry(request: Callable[[], Out], pauses: tuple[float, ...] = _PAUSES) -> Out:
    """The result of a request, tried again unless it was refused. It raises OSError.

    The libraries' own errors quote URLs, credentials and all, so none of their text is passed on.
    """
    try:
        return request()
    except Exception as error:
        # Some file systems call every failure a missing file. FTP's means it, when its search runs out.
        hides_cause = isinstance(error, FileNotFoundError) and not isinstance(error.__cause__, StopIteration)
        cause = error.__cause__ if hides_cause and error.__cause__ else error
        status = _status_of(cause)
        kind = type(cause).__name__
        if status == 404 or isinstance(cause, FileNotFoundError) or kind.startswith("NoSuch"):
            failure: OSError = FileNotFoundError(2, "there is no such file")
        elif status in (401, 403) or isinstance(cause, PermissionError) or "Credentials" in kind:
            failure = PermissionError(13, "access was refused, or there are no credentials")
        elif kind == "FileExpired":
            failure = OSError(5, "it changed while it was being read")
        elif not pauses or (isinstance(status, int) and status < 500 and status != 429):
            failure = OSError(
                5, f"the server answered {status}" if status else f"the request failed with {kind}"
            )
        else:
            time.sleep(pauses[0])
            return retry(request, pauses[1:])
    raise failure


def _status_of(error: BaseException) -> Any:
    """The HTTP status, which each library keeps in a place of its own."""
    if type(error).__name__ == "error_perm":  # FTP's refusals.
        return 401 if str(error).startswith("530") else 404
    answer = getattr(error, "response", None)
    if isinstance(answer, dict):  # It is from S3.
        return answer.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return getattr(answer, "status_code", None) or getattr(error, "status", None)


class RemoteFile:
    """One file. It keeps its first bytes, since detection looks at them several times."""

    def __init__(self, path: str, size: int | None = None, tag: str | None = None) -> None:
        """`size` and `tag` are from a listing, which spares a request."""
        self._system, self._path = file_system(path)
        # FTP carries one request at a time.
        takes_turns = path.lower().startswith(_ONE_CONNECTION)
        self._turn: AbstractContextManager[Any] = _CONNECTION_LOCK if takes_turns else nullcontext()
        self._tag = tag
        self.name = shown(path)
        self._known: dict[str, Any] = {}
        self.size = size
        self.has_ranges = True
        self.start = b""
        if size is None:
            self._known = retry(self._info)
            self.size = self._known.get("size")
            self._tag = tag_of(self._known)
        if is_web(path):
            self.has_ranges = self.size is not None and (self.size < 3 or retry(self._answers_ranges))

    def open(self) -> BinaryIO:
        return cast(BinaryIO, _RangeReader(self) if self.has_ranges else _BodyReader(self))

    def version(self) -> str:
        """What changes when the file does, as far as the server says."""
        known = self._known or retry(self._info)
        return str(
            [known.get(key) for key in ("ETag", "etag", "md5Hash", "blob_id", "Last-Modified", "mtime")]
        )

    def change(self) -> Change:
        """It is read in many requests, and any of them may have been answered from another version."""
        if self.size is None:
            return Change.NONE  # The server makes it up for each request, so it is read once, as a pipe is.
        now = self.transfer(self._info)
        if now.get("size") != self.size or (self._tag and tag_of(now) != self._tag):
            return Change.REWRITTEN
        # A time of change counts only whole seconds.
        is_proved = any(now.get(key) for key in _CONTENT_TAGS)
        if not is_proved and self.start and self.fetch(0, len(self.start)) != self.start:
            return Change.REWRITTEN
        return Change.NONE

    def fetch(self, start: int, stop: int) -> bytes:
        def request() -> bytes:
            with self._turn:
                data = bytes(self._system.cat_file(self._path, start=start, end=stop))
            if len(data) != stop - start:
                raise EOFError
            return data

        return self.transfer(request)

    def transfer(self, request: Callable[[], Out]) -> Out:
        try:
            return retry(request)
        except OSError as error:
            raise TransferError(error.errno, error.strerror, self.name) from None

    def body(self) -> Any:
        """The file from its start, for a server that gives no ranges."""
        return self._system.open(self._path, "rb", block_size=0)

    def _info(self) -> dict[str, Any]:
        with self._turn:
            self._system.invalidate_cache()
            return dict(self._system.info(self._path))

    def _answers_ranges(self) -> bool:
        with self._system.open(self._path, "rb", cache_type="none", size=self.size) as file:
            file.seek(1)
            try:
                return len(file.read(1)) == 1
            except ValueError:  # That is how fsspec says that the server sent the whole file.
                return False


class _RangeReader(io.RawIOBase):
    """It asks for more at a time for as long as the reading goes straight on."""

    def __init__(self, remote: RemoteFile) -> None:
        self._remote = remote
        self._size = remote.size or 0
        self._at = self._held_from = 0
        self._held = remote.start
        self._ahead = _SMALLEST

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readinto(self, target: Any) -> int:
        room = memoryview(target).cast("B")
        first = self._at
        stop = min(first + len(room), self._size)
        while self._at < stop:
            skip = self._at - self._held_from
            if not 0 <= skip < len(self._held):
                self._ahead = min(4 * self._ahead, _LARGEST) if skip == len(self._held) > 0 else _SMALLEST
                end = min(self._size, max(stop, self._at + self._ahead))
                self._held = self._remote.fetch(self._at, end)
                self._held_from = self._at
                skip = 0
                self._remote.start = self._remote.start if self._at else self._held[:_SMALLEST]
            piece = memoryview(self._held)[skip : skip + stop - self._at]
            room[self._at - first :][: len(piece)] = piece
            self._at += len(piece)
        return self._at - first


class _BodyReader(io.RawIOBase):
    """After a dropped connection it asks for the file again, and passes over what it already has."""

    def __init__(self, remote: RemoteFile) -> None:
        self._remote = remote
        self._at = 0
        self._body: Any = None

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        data = self._remote.transfer(lambda: self._more(size))
        self._at += len(data)
        return data

    def close(self) -> None:
        body = self._body
        self._body = None
        if body is not None:
            body.close()

    def _more(self, size: int) -> bytes:
        try:
            if self._body is None:
                self._body = self._remote.body()
                behind = self._at
                while behind and (passed := self._body.read(min(behind, _LARGEST))):
                    behind -= len(passed)
            data = bytes(self._body.read(size))
            if not data and self._at < (self._remote.size or 0):
                raise EOFError
        except Exception:
            self.close()
            raise
        return data


def upload(file: BinaryIO, path: str) -> None:
    """An object store shows the file only once all of it has arrived."""
    system, inner = file_system(path)

    def request() -> None:
        file.seek(0)
        with _commit_or_discard(system.open(inner, "wb", autocommit=False, block_size=_LARGEST)) as target:
            shutil.copyfileobj(file, target, _LARGEST)

    retry(request)


@contextmanager
def _commit_or_discard(target: Any) -> Iterator[Any]:
    try:
        yield target
        target.close()
        target.commit()
    except BaseException:
        with suppress(Exception):
            target.discard()
            target.closed = True
        raise
