"""Whether a launch still lives.

A process id means nothing in another container, and a clock nothing on another host. So a launch
holds a lock on its owner file, which the kernel drops however the process ends. A free lock is
proof of death only where the same kernel would have had to hold it.
"""

import contextlib
import enum
import functools
import json
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from sweep.compat.folders_0_1 import owner_fields_0_1
from sweep.storage.folder import read_json

try:
    import fcntl
except ImportError:  # Windows, where no launch is then taken for dead
    fcntl = None  # type: ignore[assignment]

# File systems that only one kernel at a time can have mounted.
_UNSHARED = {"apfs", "btrfs", "ext2", "ext3", "ext4", "f2fs", "hfs", "tmpfs", "xfs", "zfs"}


class Life(enum.Enum):
    """What can be proved of a launch."""

    ALIVE = enum.auto()
    DEAD = enum.auto()
    UNKNOWN = enum.auto()


@contextlib.contextmanager
def claim(owner: Path) -> Iterator[None]:
    """Create an owner file, and hold its lock meanwhile."""
    with owner.open("x", encoding="utf-8") as file:
        locked = False
        with contextlib.suppress(OSError, AttributeError):
            fcntl.flock(file, fcntl.LOCK_EX)
            locked = True
        json.dump(owner_fields_0_1() | {"locked": locked, "view": _lock_scope(owner)}, file)
        file.flush()
        os.fsync(file.fileno())
        yield


def life_of(owner: Path) -> Life:
    """Tell whether the launch that made an owner file is still running."""
    try:
        with owner.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        record = read_json(owner) or {}
        scope = _lock_scope(owner)
    except BlockingIOError:
        return Life.ALIVE
    except (OSError, AttributeError):
        return Life.UNKNOWN
    if record.get("locked") and scope and record["view"] == scope:
        return Life.DEAD
    return Life.UNKNOWN


def _lock_scope(path: Path) -> str | None:
    """A text that two processes share only if they see each other's locks on `path`."""
    device = path.stat().st_dev
    if _is_unshared(os.path.realpath(path.parent.parent), device):
        return "unshared"
    try:
        boot_id = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return None
    return f"{boot_id} {device}"


@functools.cache
def _is_unshared(folder: str, device: int) -> bool:
    """Whether only this kernel can have a folder mounted. `device` renews the cached answer."""
    partitions = psutil.disk_partitions(all=True)
    mounts = [mount for mount in partitions if Path(folder).is_relative_to(mount.mountpoint)]
    if not mounts:
        return False
    # Of several mounts at one point, the last hides the others.
    innermost = max(reversed(mounts), key=lambda mount: len(mount.mountpoint))
    return innermost.fstype in _UNSHARED
