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
    """The attributes that stay the same for the life of the process."""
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
        Path("/proc/self/clear_refs").write_text("5")  # 5 resets the peak; see proc(5)


def peak_memory() -> int:
    """The largest resident size in bytes so far, or the present one where no peak is kept."""
    peak = _proc_field("self/status", "VmHWM")  # such as "1234 kB"
    if peak:
        return 1024 * int(peak.split()[0])
    return int(psutil.Process().memory_info().rss)


def _proc_field(file: str, name: str) -> str | None:
    """The value in the line ``name: value`` of a file in Linux's /proc; None if there is none."""
    try:
        text = Path("/proc", file).read_text()
    except OSError:
        return None
    match = re.search(rf"^{name}\s*:\s*(.+)$", text, re.MULTILINE)
    if match is None:
        return None
    return match[1]
