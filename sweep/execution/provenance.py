"""Where and with what a run was solved."""

import contextlib
import functools
import json
import platform
import re
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

import psutil

_PACKAGES = ("due-sweep", "numpy", "scipy", "numba", "highspy", "gurobipy", "xarray", "zarr")


def provenance() -> dict[str, str | int]:
    """The attributes that describe this process, now."""
    return {
        **_machine(),
        "peak_memory": peak_memory(),
        "created": datetime.now(UTC).isoformat(timespec="microseconds"),
    }


@functools.cache
def _machine() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {
        "versions": json.dumps(versions),
        "cpu_model": cpu_model(),
        "platform": platform.system(),
    }


def cpu_model() -> str:
    """The processor's name."""
    return _proc_field("cpuinfo", "model name") or platform.processor() or platform.machine()


def reset_peak_memory() -> None:
    """Forget earlier runs' peaks. Only Linux can."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_memory() -> int:
    """The largest resident size in bytes so far, or the present one where no peak is kept."""
    if peak := _proc_field("self/status", "VmHWM"):
        return 1024 * int(peak.split()[0])
    return int(psutil.Process().memory_info().rss)


def _proc_field(file: str, name: str) -> str | None:
    try:
        found = re.search(rf"^{name}\s*:\s*(.+)$", Path("/proc", file).read_text(), re.MULTILINE)
    except OSError:
        return None
    return found[1] if found else None
