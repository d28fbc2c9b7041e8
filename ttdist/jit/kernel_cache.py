"""Compiled kernels on disk, each in one file named after all that went into it.

numba's own cache notices a change only in a kernel's own source file, and its index can be corrupted by two writers.
This one stands in for it through numba's internals, which `probe` checks.
"""

import contextlib
import dis
import enum
import functools
import hashlib
import inspect
import pickle
import sys
import types
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, cast

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from ttdist.core.cache import cache_dir, mark_used, read_only_dirs, trim
from ttdist.core.files import Location
from ttdist.jit.compile_lock import turn_to_compile


def _code_parts(code: types.CodeType, scope: dict[str, Any], seen: set[int]) -> Iterator[Any]:
    # A caller may pass arguments by name. Other locals count by position, so that renaming one compiles nothing.
    yield code.co_varnames[: code.co_argcount + code.co_kwonlyargcount], code.co_flags, code.co_exceptiontable
    value: Any = None
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL" or (step.opname == "LOAD_DEREF" and step.argval in scope):
            value = scope.get(step.argval, step.argval)
            yield step.opname, step.arg if step.opname == "LOAD_DEREF" else None
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, types.ModuleType):
            value = getattr(value, step.argval)
        else:
            yield step.opname
            yield from _parts(_operand(code, step), seen, scope)
            value = None
            continue
        yield from _parts(value, seen, scope)


def _operand(code: types.CodeType, step: dis.Instruction) -> Any:
    if step.opcode in dis.hasconst and step.arg is not None:
        # `dis` does not look up the names of keywords on Python 3.11.
        return code.co_consts[step.arg]
    if step.opcode in dis.haslocal or step.opcode in dis.hasfree:
        return step.arg
    return step.argval


def _function_parts(function: types.FunctionType, seen: set[int]) -> Iterator[Any]:
    # A saved kernel imports the module of each function that it calls.
    yield function.__module__, function.__qualname__
    if id(function) in seen:
        return
    seen.add(id(function))
    scope = function.__globals__ | dict(inspect.getclosurevars(function).nonlocals)
    yield from _parts(function.__defaults__, seen, scope)
    yield from _parts(sorted((function.__kwdefaults__ or {}).items()), seen, scope)
    yield from _code_parts(function.__code__, scope, seen)


def _parts(value: Any, seen: set[int], scope: dict[str, Any]) -> Iterator[Any]:
    """What numba freezes into a kernel that refers to a value: constants, arrays and other kernels."""
    if hasattr(value, "py_func"):
        yield sorted(value.targetoptions.items())
        yield from _function_parts(value.py_func, seen)
    elif isinstance(value, types.CodeType):
        yield from _code_parts(value, scope, seen)
    elif isinstance(value, np.ndarray):
        yield str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, tuple | list):
        yield type(value).__module__, getattr(value, "_fields", len(value))
        for item in value:
            yield from _parts(item, seen, scope)
    elif isinstance(value, enum.EnumType):
        yield value.__module__, value.__qualname__, list(value)
    elif isinstance(value, numba.types.Type):
        yield str(value)
    elif isinstance(value, types.ModuleType) or callable(value):
        yield value.__name__, getattr(value, "__module__", "")
        yield getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})
    else:
        yield sorted(map(repr, value)) if isinstance(value, frozenset) else value


def _type_parts(kind: Any) -> Iterator[Any]:
    yield str(kind)
    if isinstance(kind, numba.types.BaseTuple):
        yield getattr(kind, "fields", ()), getattr(getattr(kind, "instance_class", None), "__module__", "")
        for member in getattr(kind, "types", ()):
            yield from _type_parts(member)


@functools.cache
def _extensions() -> str:
    """Hash our code that compiles kernels, or writes or links LLVM text, which a kernel's own code does not show."""
    names = "dispatchers.py", "lane_count.py", "linking.py", "vector_lanes.py"
    return hashlib.sha256(b"".join(Path(__file__).with_name(name).read_bytes() for name in names)).hexdigest()


def _read(file: Path) -> bytes | None:
    for path in (file, *(folder / "kernels" / file.name for folder in read_only_dirs())):
        with contextlib.suppress(OSError):
            saved = path.read_bytes()
            if saved[4:] and saved[:4] == zlib.crc32(saved[4:]).to_bytes(4):
                mark_used(path)
                return saved[4:]
    return None


def _load(file: Path, target_context: Any) -> Any:
    """The saved kernel, or None. Whatever keeps it from loading, compiling it again will do."""
    saved = _read(file)
    if saved is None:
        return None
    try:
        return CompileResult._rebuild(target_context, *pickle.loads(saved))
    except Exception:
        return None


def start_runtime() -> None:
    """All that a cached kernel needs. numba would also load all that it can compile, which takes half a second."""
    rtsys.initialize(cpu_target.target_context)


class KernelCache(NullCache):
    def __init__(self, dispatcher: Callable[..., Any]) -> None:
        self._dispatcher: Any = dispatcher
        self._compile = cast(Any, dispatcher).compile
        self._turn = contextlib.ExitStack()

    def compile(self, signature: Any) -> Any:
        """Stands in for the dispatcher's, to give up the turn that a miss takes, however the compilation ends."""
        with global_compiler_lock, self._turn:
            return self._compile(signature)

    def _file(self, signature: Any, codegen: Any) -> Path:
        function = self._dispatcher.py_func
        machine = sys.version, numba.__version__, llvmlite.__version__, np.__version__, codegen.magic_tuple()
        settings = numba.config.BOUNDSCHECK, str(numba.config.OPT), _extensions()  # type: ignore[attr-defined]
        arguments = [list(_type_parts(kind)) for kind in getattr(signature, "args", signature)]
        parts = function.__module__, machine, settings, arguments, list(_parts(self._dispatcher, set(), {}))
        return cache_dir() / "kernels" / f"{function.__name__}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:24]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        start_runtime()
        file = self._file(sig, target_context.codegen())
        if loaded := _load(file, target_context):
            return loaded
        self._turn.enter_context(turn_to_compile(file.name))
        return _load(file, target_context)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:
            saved = serialize.dumps(cres._reduce())
            file = self._file(sig, cres.codegen)
            with contextlib.suppress(OSError):
                Location(str(file)).write(zlib.crc32(saved).to_bytes(4) + saved)
            trim(file.parent)
