"""A digest of a module's source and of all the project's source that it imports."""

import hashlib
import re
import sys
from functools import cache
from pathlib import Path

_IMPORT = re.compile(rb"^from (evswap_\w+(?:\.\w+)+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source(module: str) -> bytes:
    """Return a module's source, or nothing if the name is that of a package or of an object."""
    package, *parts = module.split(".")
    folders = getattr(sys.modules.get(package), "__path__", None)
    if folders and parts and (path := Path(folders[0], *parts).with_suffix(".py")).is_file():
        return path.read_bytes()
    return b""


@cache
def source_digest(module: str) -> str:
    """Return a short digest that changes whenever this module, or one that it imports at any depth, changes."""
    found = {module}
    pending = [module]
    while pending:
        for parent, names in _IMPORT.findall(_source(pending.pop())):
            submodules = [parent + b"." + name for name in re.findall(rb"\w+", names)]
            imported = {name.decode() for name in [parent, *submodules]} - found
            found |= imported
            pending += imported
    return hashlib.sha256(b"".join(_source(name) for name in sorted(found))).hexdigest()[:12]
