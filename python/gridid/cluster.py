"""`identify` on a Dask cluster, for long recordings and for many feeders.

It needs the extra ``gridid[cluster]``. Every worker must have the same gridid, and see the files
under the same paths.
"""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

try:
    from dask.delayed import delayed
    from distributed import Client, LocalCluster
except ImportError as error:
    raise ImportError("gridid.cluster needs Dask. Install gridid[cluster]") from error

from . import _core
from ._core import InputError
from ._estimators import Identification
from ._recording import Path, read_recording

__all__ = ["identify", "identify_feeders"]

Files = Path | Iterable[Path]
Reading = Mapping[str, Any]

_MERGED_AT_ONCE = 8


def identify(
    files: Files,
    *,
    scheduler: str | Client | None = None,
    source: str | None = None,
    reading: Reading | None = None,
) -> Identification:
    """Learns one feeder from a recording in many files, with the default method.

    Workers reduce each file to a digest and merge those. This process finds the topology, and for
    a large feeder has the workers fit its regions.

    Args:
        files: Parts of one recording, with the same nodes, in the order of time.
        scheduler: Its address, or a client. By default a local cluster runs for this call.
        source: The bus that feeds the grid. By default it is found from the data.
        reading: Options of `read_recording`.

    Raises:
        InputError: If a file cannot be used. It names the file.
        UnidentifiableError: If the recording cannot reveal a grid.
    """
    paths = _paths_of(files)
    parts = [delayed(_digest, pure=False)(path, source, dict(reading or {})) for path in paths]
    while len(parts) > 1:
        starts = range(0, len(parts), _MERGED_AT_ONCE)
        parts = [delayed(_merge)(*parts[k : k + _MERGED_AT_ONCE]) for k in starts]
    with _connected(scheduler) as client:

        def fit_all(regions: list[bytes]) -> list[bytes]:
            return list(client.gather(client.map(_fit_region, regions, pure=False)))

        digest = client.compute(parts[0]).result()
        return _unpacked(_core.identify_digest(digest, _name_of(paths), source, fit_all))


def identify_feeders(
    feeders: Mapping[str, Files],
    *,
    scheduler: str | Client | None = None,
    reading: Reading | None = None,
) -> dict[str, Identification | Exception]:
    """Learns many feeders, each in one task: from its own recordings, or from one path of meters.

    Returns:
        By each feeder's name, what was found, or else the error that stopped that feeder alone.
    """
    results: dict[str, Identification | Exception] = {}
    with _connected(scheduler) as client:
        tasks = {}
        for name, files in feeders.items():
            try:
                paths = _paths_of(files)
                tasks[name] = client.submit(_identify_whole, paths, dict(reading or {}), pure=False)
            except InputError as error:
                results[name] = error
        while tasks:
            name, task = tasks.popitem()
            results[name] = task.exception() or _unpacked(task.result())
    return {name: results[name] for name in feeders}


@contextmanager
def _connected(scheduler: str | Client | None) -> Iterator[Any]:
    with ExitStack() as stack:
        if isinstance(scheduler, Client):
            yield scheduler
            return
        address = scheduler
        if address is None:
            cluster = LocalCluster(threads_per_worker=1, dashboard_address="127.0.0.1:0")
            address = stack.enter_context(cluster).scheduler_address
        yield stack.enter_context(Client(address, set_as_default=False))


def _paths_of(files: Files) -> list[str]:
    """Absolute, as a worker has its own working directory."""
    listed = [files] if isinstance(files, str | os.PathLike) else list(files)
    paths = [os.path.abspath(path) for path in listed]
    if not paths:
        raise InputError("there are no files. Give at least one")
    [(commonest, count)] = Counter(paths).most_common(1)
    if count > 1:
        raise InputError(f"{commonest}: it is listed twice, and would count double. List it once")
    return paths


def _name_of(paths: list[str]) -> str:
    return paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"


def _unpacked(found: bytes) -> Identification:
    return Identification(_core.unpack_identification(found))


# Dask sends a task by its name, which only a function of Python's own has.


def _digest(path: str, source: str | None, reading: Reading) -> bytes:
    return _core.digest(read_recording(path, **reading)._core, source)


def _merge(*digests: bytes) -> bytes:
    return _core.merge(list(digests))


def _fit_region(region: bytes) -> bytes:
    return _core.fit_region(region)


def _identify_whole(paths: list[str], reading: Reading) -> bytes:
    if len(paths) == 1 and _core.holds_meters(paths[0], dict(reading)):
        return _core.identify_meters(_core.read_meters(paths[0], dict(reading)))
    digest = _digest(paths[0], None, reading)
    for path in paths[1:]:
        digest = _merge(digest, _digest(path, None, reading))
    return _core.identify_digest(digest, _name_of(paths), None, None)
