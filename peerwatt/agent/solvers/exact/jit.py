"""Compiling the kernels once per installation, whoever may write where."""

import contextlib
import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = Path(__file__).parent
# Taken on import, so that a process that outlives an upgrade cannot file its old code under the new name.
_SOURCE_DIGEST = hashlib.sha256(b"".join(source.read_bytes() for source in sorted(_SOURCES.glob("*.py")))).digest()
# Kernels allocate nothing, so they go without reference counts, which would cost more than their arithmetic.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


ROW, TABLE = numba.float64[::1], numba.float64[:, ::1]
# The arguments of `LocalSolver.solve`.
INPUTS = tuple(array.copy(readonly=True) for array in (TABLE, ROW, TABLE, TABLE))


def records(dtype: np.dtype[np.void]) -> Any:
    return numba.from_dtype(dtype)[::1]


def kernel(function: Function) -> Function:
    """A function that only other kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inline_kernel(function: Function) -> Function:
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its loops use SIMD. It must see only finite numbers."""
    flags = {"nnan", "ninf", "nsz", "reassoc", "contract"}
    return cast(Function, numba.njit(no_cpython_wrapper=True, fastmath=flags, **_OPTIONS)(function))


def load(function: Function, signature: tuple[Any, ...]) -> Function:
    """The function's machine code, from the cache if it is there. Of many processes, only one compiles."""
    folder = _cache_folder(function.__name__)
    if folder is None:
        log.warning("No folder can keep the compiled solver, so every start compiles it. Set NUMBA_CACHE_DIR to one.")
        return cast(Function, numba.njit(signature, **_OPTIONS)(function))
    with _turn_to_compile(folder):
        try:
            return _through_cache(function, signature, folder)
        except Exception as error:  # unpickling a damaged file can raise anything
            log.warning("The compiled solver in %s is unusable (%s); compiling it again.", folder, error)
        with contextlib.suppress(OSError):
            for file in folder.glob("*.nb?"):
                file.unlink()
            return _through_cache(function, signature, folder)
    return cast(Function, numba.njit(signature, **_OPTIONS)(function))


class Locator:
    """Points Numba at our folder. Its own locators refuse to read a cache that they cannot write."""

    folder = Path()

    def __init__(self) -> None:
        self._path = str(self.folder)

    @classmethod
    def from_function(cls, function: object, file: str) -> "Locator":
        return cls()

    def get_cache_path(self) -> str:
        return self._path

    def ensure_cache_path(self) -> None:
        """`_cache_folder` has made it."""

    def get_source_stamp(self) -> str:
        return Path(self._path).name

    def get_disambiguator(self) -> str:
        return "0"


def _through_cache(function: Function, signature: tuple[Any, ...], folder: Path) -> Function:
    usual = numba.config.CACHE_LOCATOR_CLASSES
    Locator.folder = folder
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator"
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = usual
    try:
        compiled.compile(signature)
    except OSError as error:
        if not compiled.signatures:
            raise
        log.warning("The compiled solver could not be kept in %s: %s", folder, error)
    compiled.disable_compile()
    return cast(Function, compiled)


def _cache_folder(name: str) -> Path | None:
    """The first place that already holds this code, or else the first that can be written."""
    folders = []
    for place in _places():
        folders.append(place / f"{name}-{_fingerprint()}")
        with contextlib.suppress(OSError):
            if any(os.access(file, os.R_OK) for file in folders[-1].glob("*.nbc")):
                return folders[-1]
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _places() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield _SOURCES / "__pycache__"
    with contextlib.suppress(RuntimeError):  # a user with no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "peerwatt"
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            private = Path(tempfile.gettempdir()) / f"peerwatt-solver-{os.getuid()}"
            private.mkdir(mode=0o700, exist_ok=True)
            # A cache is code, so one that another user could have put there is not read.
            status = private.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                yield private


def _fingerprint() -> str:
    """All that the machine code depends on. Numba itself watches only the file of the outermost function."""
    processor = llvmlite.binding.get_host_cpu_name()
    with contextlib.suppress(RuntimeError):
        processor += llvmlite.binding.get_host_cpu_features().flatten()
    target = (numba.config.CPU_NAME or processor, numba.config.CPU_FEATURES)
    digest = hashlib.sha256(repr((numba.__version__, sys.implementation.cache_tag, target)).encode())
    digest.update(_SOURCE_DIGEST)
    return digest.hexdigest()[:16]


@contextlib.contextmanager
def _turn_to_compile(folder: Path) -> Iterator[None]:
    """Waits for any process that is compiling into the folder. The lock dies with its holder."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32" and not any(folder.glob("*.nbc")):
            import fcntl

            with contextlib.suppress(OSError):  # a file system without locks
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
                if any(folder.glob("*.nbc")):
                    stack.close()  # those who only load need not queue
        yield
