"""Importing a user's step as its files stand now, though this process may have imported it before."""

import ast
import contextlib
import hashlib
import importlib
import importlib.util
import inspect
import os
import pkgutil
import sys
import sysconfig
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import CodeType, ModuleType

import cloudpickle
import psutil

from ttdist.core.types import PathLike
from ttdist.stages.steps import is_users

_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()
_NEVER_RENEWED = ("__main__", "ttdist")
# A process's start is known to about this.
_START_ERROR_S = 2.0
# Of each file and those that it imports, when it was last run for a step.
_digests_run: dict[Path, bytes] = {}
# Folders that were put on the path for a run, and taken off again.
_lent_folders: set[Path] = set()
_renewed_names: set[str] = set()


@contextlib.contextmanager
def importable_beside(pipeline: PathLike, steps: Sequence[str]) -> Iterator[None]:
    """A step's module is sought where Python looks, then beside the pipeline file, then in the working directory.

    Another folder of the user's that has a module of the same name goes behind the pipeline's.
    """
    modules = [step.split(":")[0] for step in steps if is_users(step)]
    file = Path(pipeline).expanduser().absolute()
    lent = list(dict.fromkeys([file.parent, Path.cwd()])) if modules else []
    its_own = [module for module in modules if file.is_file() and _file_in(file.parent, module)]
    rivals = {at: entry for at, entry in enumerate(sys.path) if _is_rival(Path(entry), file.parent, its_own)}
    added = [*map(str, lent), *rivals.values()]
    _lent_folders.update(folder.resolve() for folder in lent)
    sys.path[:] = [*(entry for at, entry in enumerate(sys.path) if at not in rivals), *added]
    try:
        yield
    finally:
        for entry in added:
            with contextlib.suppress(ValueError):
                del sys.path[-1 - sys.path[::-1].index(entry)]
        for at, entry in rivals.items():
            sys.path.insert(at, entry)
        for name in set(cloudpickle.list_registry_pickle_by_value()) & _renewed_names & set(sys.modules):
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def _is_rival(folder: Path, beside: Path, modules: Sequence[str]) -> bool:
    files = [_file_in(folder, module) for module in modules]
    return any(file and _is_own(file) for file in files) and folder.resolve() != beside.resolve()


def current_module(name: str) -> ModuleType:
    """Import a module. It and the user's own modules that it imports are run again if they have changed."""
    importlib.invalidate_caches()
    # The second look is for a file that Python has just imported from the bytecode of an earlier version.
    for _ in range(2):
        digests: dict[str, bytes] = {}
        for package in _with_packages(name):
            _renew(package, digests)
        module = importlib.import_module(name)
    # Workers that outlive a run hold the old code, so they are sent the functions and not just their names.
    for renewed in _renewed_names & set(digests) & set(sys.modules):
        cloudpickle.register_pickle_by_value(sys.modules[renewed])
    return module


def _renew(name: str, digests: dict[str, bytes]) -> bytes:
    """Bring a module up to date after those that it imports. Returns a digest of all their files."""
    if name in digests:
        return digests[name]
    digests[name] = b""
    module = sys.modules.get(name)
    loaded = Path(file).resolve() if (file := getattr(module, "__file__", None)) else None
    if name.split(".")[0] in _NEVER_RENEWED or (module and not (loaded and _is_own(loaded))):
        return b""
    path = _own_file(name, loaded)
    if loaded and path != loaded:
        _forget(name)
        _renewed_names.add(name)
    if not path:
        return b""
    source = path.read_bytes()
    imported = _imported_by(name, path, source)
    parts = [os.fsencode(path), source, *(_renew(other, digests) for other in imported)]
    digest = digests[name] = hashlib.sha256(b"".join(parts)).digest()
    if module and path == loaded and _has_changed(module, path, digest, imported):
        # Should this fail, the next run must try again whatever the file then holds.
        _digests_run[path] = b""
        _renewed_names.add(name)
        _run_again(module, path, source)
        _digests_run[path] = digest
    _digests_run.setdefault(path, digest)
    return digest


def _is_own(path: Path) -> bool:
    """Whether a file or folder is the user's, and not part of Python or of an installed package."""
    installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return not installed and not path.is_relative_to(_STANDARD_LIBRARY) and path.suffix not in (".so", ".pyd", ".pyc")


def _file_in(folder: Path, name: str) -> Path | None:
    stem = folder.joinpath(*name.split("."))
    return next((file.resolve() for file in (stem / "__init__.py", stem.with_suffix(".py")) if file.is_file()), None)


def _own_file(name: str, loaded: Path | None) -> Path | None:
    """The user's file that the name now stands for."""
    for folder in sys.path:
        if found := _file_in(Path(folder).absolute(), name):
            return found if _is_own(found) else None
    # A package that is installed for editing need not lie on the path.
    borrowed = loaded and any(_file_in(folder, name) == loaded for folder in _lent_folders)
    return loaded if loaded and not borrowed and os.path.isfile(loaded) else None


def _with_packages(name: str) -> list[str]:
    parts = name.split(".")
    return [".".join(parts[:count]) for count in range(1, len(parts) + 1)]


def _imported_by(name: str, path: Path, source: bytes) -> list[str]:
    """The names in a module's import statements, of which some are not modules."""
    package = name if path.name == "__init__.py" else name.rpartition(".")[0]
    names = []
    for node in ast.walk(ast.parse(source, path)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):
                origin = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{origin}.{alias.name}" for alias in node.names]
    return [part for imported in names for part in _with_packages(imported)]


def _has_changed(module: ModuleType, path: Path, digest: bytes, imported: Sequence[str]) -> bool:
    if path in _digests_run:
        return _digests_run[path] != digest
    # The user imported it, at some time since this process began.
    written_since = path.stat().st_mtime > psutil.Process().create_time() - _START_ERROR_S
    return not _renewed_names.isdisjoint(imported) or (written_since and _was_edited(module, path))


def _was_edited(module: ModuleType, path: Path) -> bool:
    """Whether the file differs from the module's functions, or from the bytecode that its import left."""
    tree = ast.parse(path.read_bytes(), path)
    code = compile(tree, path, "exec", dont_inherit=True)
    if not set(_functions_of(module)) <= set(_code_within(code)):
        return True
    if cached := _cached_code(module):
        return cached != code
    names = vars(module)
    if any(isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name not in names for node in tree.body):
        return True
    for node in tree.body:
        match node:
            case ast.Assign([ast.Name(name)], ast.Constant(value)) if value is not None:
                if repr(names.get(name)) != repr(value):
                    warnings.warn(
                        f"{path} sets {name} to {value!r}, but the run uses {names.get(name)!r}, as the module "
                        "has it. If you edited the file, reload the module",
                        stacklevel=2,
                    )
    return False


def _functions_of(module: ModuleType) -> list[CodeType]:
    values = list(vars(module).values())
    values += [member for value in values if inspect.isclass(value) for member in vars(value).values()]
    codes = [getattr(inspect.unwrap(value), "__code__", None) for value in values if inspect.isfunction(value)]
    return [code for code in codes if code and code.co_filename == module.__file__]


def _code_within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_within(constant)


def _cached_code(module: ModuleType) -> object:
    if not sys.dont_write_bytecode and module.__spec__ and module.__spec__.cached:
        with contextlib.suppress(OSError, EOFError, ValueError), open(module.__spec__.cached, "rb") as file:
            return pkgutil.read_code(file)
    return None


def _forget(name: str) -> None:
    for other in [other for other in sys.modules if name in _with_packages(other)]:
        del sys.modules[other]
    package, _, attribute = name.rpartition(".")
    if package in sys.modules:
        vars(sys.modules[package]).pop(attribute, None)


def _run_again(module: ModuleType, path: Path, source: bytes) -> None:
    """`importlib.reload` would keep deleted functions, and trust bytecode from the same second as the edit."""
    names = vars(module)
    for name in [name for name, value in names.items() if getattr(value, "__module__", None) == module.__name__]:
        del names[name]
    exec(compile(source, path, "exec", dont_inherit=True), names)
