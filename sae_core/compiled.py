"""The one decorator for Numba kernels: serial, free of the GIL, and cached on disk."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.dispatcher import Dispatcher
from platformdirs import user_cache_dir

_stamps: dict[str, str] = {}


def _stamp(function: Callable[..., Any]) -> str:
    """Hash a kernel's module together with the kernel modules that it imports from.

    Numba looks only at a function's own file, so after an upgrade it would go on using
    machine code with an old callee inlined.
    """
    module = function.__module__
    if module not in _stamps:
        callees = {v.py_func.__module__ for v in function.__globals__.values() if isinstance(v, Dispatcher)}
        inherited = "".join(_stamps.get(name, "") for name in sorted(callees))
        files = Path(function.__code__.co_filename), Path(__file__), Path(__file__).with_name("packs.py")
        source = b"".join(file.read_bytes() for file in files)
        _stamps[module] = hashlib.sha256(source + inherited.encode()).hexdigest()[:16]
    return _stamps[module]


def kernel(
    *, inline: bool = False, reorder: bool = False, allocates: bool = True
) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function. Import other modules' kernels by name, so that the cache sees them.

    `inline` merges it into its callers, which their loops need in order to vectorise.
    `reorder` lets sums be taken in any order, which reductions need for the same reason.
    One that `allocates` no array need not count references, which costs more than a small model's sums.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("sae203", appauthor=False)
        config: Any = numba.config
        usual, config.CACHE_DIR = config.CACHE_DIR, str(Path(root, "kernels", _stamp(function)))
        options: dict[str, Any] = {
            "cache": True,
            "nogil": True,
            "error_model": "numpy",
            "forceinline": inline,
            "no_cfunc_wrapper": True,
            "_nrt": allocates,
            # A kernel just compiled and one read from the cache can fuse a product with different sums,
            # and so differ in the last bit. Only the small inlined formulas may fuse.
            "fastmath": {"contract", "reassoc", "nsz"} if reorder else {"contract"} if inline else False,
        }
        try:
            return numba.njit(**options)(function)
        finally:
            config.CACHE_DIR = usual

    return decorate
