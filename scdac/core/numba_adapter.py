"""How kernels are compiled and cached. Only `instructions_adapter` imports Numba too.

A kernel must give the same bits as plain Python and compiled, since small work does not wait for
the compiler. So it widens a number that could outgrow its array's type, and takes functions from
`math`. No index that it works out may be negative.

Much here rests on Numba's internals. So setup.py bounds its version, and test_numba_adapter.py
says what a new one has moved.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.extending import is_jitted, register_jitable

from scdac.messages import log

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel, int() leaves an int32 as it is, and each width compiles a subroutine again.
wide = cast(Callable[[Any], int], np.int64)

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SMALL_CALL = 2**17  # numbers in its arrays
# Seconds of plain Python that this process will yet spend rather than compile.
_patience = 0.0 if os.environ.get("SCDAC_COMPILE") else 1.0
_put_off: set[tuple[Any, tuple[Any, ...]]] = set()  # kernels, with the types of their arguments


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    if is_jitted(compiled):  # it is not under NUMBA_DISABLE_JIT
        with contextlib.suppress(RuntimeError):  # no folder is writable: compile on every run
            compiled._cache = _Cache(function)
        compiled._compile_for_args = functools.partial(_choose, compiled)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """Let kernels call a function. It is compiled and cached as a part of them."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def _lose_patience() -> None:
    """Compiles what was put off too, so that no later run finds it missing in the cache."""
    global _patience
    _patience = 0.0
    with global_compiler_lock:
        _index_without_wrapping()
        while _put_off:
            compiled, kinds = _put_off.pop()
            compiled.compile(kinds)


def _choose(compiled: Any, *arguments: Any) -> Any:
    """Numba asks this what to call, for arguments that it has no machine code for yet."""
    call = compiled, tuple(map(compiled.typeof_pyval, arguments))
    if call in _put_off or not (
        isinstance(compiled._cache, _Cache) and compiled._cache.holds(*call)
    ):
        _put_off.add(call)
        if _patience > 0 and _numbers_in(arguments) <= _SMALL_CALL:
            return functools.partial(_interpret, compiled.py_func)
        _lose_patience()
    return type(compiled)._compile_for_args(compiled, *arguments)


def _numbers_in(value: Any) -> int:
    return sum(map(_numbers_in, value)) if isinstance(value, tuple) else getattr(value, "size", 1)


def _interpret(function: Any, *arguments: Any) -> Any:
    global _patience
    began = time.thread_time()
    with np.errstate(all="ignore"):  # hashes overflow on purpose
        result = function(*arguments)
    _patience -= time.thread_time() - began
    return _plain(result)


def _plain(value: Any) -> Any:
    """Machine code returns Python's numbers."""
    if type(value) is tuple:
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def _index_without_wrapping() -> None:
    """To let an index be negative costs the kernels a fifth. Other code is compiled as ever."""
    from numba.np import arrayobj

    if hasattr(wrapping := arrayobj.fix_integer_index, "__wrapped__"):
        return

    @functools.wraps(wrapping)
    def fix(context: Any, builder: Any, kind: Any, index: Any, size: Any) -> Any:
        module = getattr(context.fndesc, "modname", "")
        if module.startswith("scdac.") and not isinstance(index, ir.Constant):
            return context.cast(builder, index, kind, types.intp)
        return wrapping(context, builder, kind, index, size)

    arrayobj.fix_integer_index = fix


class _Cache(FunctionCache):
    """Numba's cache watches the kernel's own file only. This one watches what it calls too."""

    def holds(self, compiled: Any, signature: Any) -> bool:
        self._cache_file._source_stamp = _stamp(self._py_func)
        with contextlib.suppress(Exception):  # as below
            key = self._index_key(signature, compiled.targetctx.codegen())
            return key in self._cache_file._load_index()
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._cache_file._source_stamp = _stamp(self._py_func)
        try:
            # Numba's own method first imports all that compiling needs, which takes a second.
            rtsys.initialize(context)
            loaded = self._load_overload(signature, context)
        except Exception:  # a damaged cache file can raise anything; compiling replaces it
            loaded = None
            with contextlib.suppress(OSError):
                self.flush()
        if loaded is None:
            _announce()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the next start-up
            super().save_overload(signature, compiled)


@functools.cache
def _stamp(function: Any) -> str:
    """A digest of the files and constants that end up in a function's machine code."""
    found, seen, waiting = {_text(__file__)}, {function}, [function]
    while waiting:
        current = waiting.pop()
        found.add(_text(current.__code__.co_filename))
        for name in current.__code__.co_names:
            value = current.__globals__.get(name)
            callee = getattr(value, "py_func", value)
            if isinstance(value, int | float):
                found.add(f"{name}={value}")
            elif inspect.isfunction(callee) and callee not in seen:
                seen.add(callee)
                waiting.append(callee)
    return hashlib.sha256("\n".join(sorted(found)).encode()).hexdigest()


@functools.cache
def _text(filename: str) -> str:
    return Path(filename).read_text(encoding="utf-8")


@functools.cache
def _announce() -> None:
    log.info("Compiling the kernels. Later runs load them from a cache.")
