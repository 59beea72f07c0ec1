"""Finding the OpenDSS engine, which is an extra of this package."""

import os
from importlib.util import find_spec
from pathlib import Path


def point_to_engine() -> None:
    """Tells the library where this interpreter has it, unless the user has chosen one."""
    package = find_spec("dss_python_backend")
    if package is None or package.origin is None:
        return
    for library in Path(package.origin).parents[1].glob("dss_python_backend.libs/libdss_capi-*"):
        os.environ.setdefault("GRIDID_OPENDSS", str(library))
