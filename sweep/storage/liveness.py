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
import socket
from collections.abc import Iterator
from pathlib import Path

import psutil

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
        me = psutil.Process()
        # Release 0.1 needs these three to leave the folder alone.
        facts = {"host": socket.gethostname(), "pid": me.pid, "started": me.create_time()}
        json.dump(facts | {"locked": locked, "view": _view(owner)}, file)
        file.flush()
        os.fsync(file.fileno())
        yield


def life_of(owner: Path) -> Life:
    """Judge the launch that made an owner file."""
    try:
        with owner.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        facts, view = read_json(owner) or {}, _view(owner)
    except BlockingIOError:
        return Life.ALIVE
    except (OSError, AttributeError):
        return Life.UNKNOWN
    return Life.DEAD if facts.get("locked") and view and facts["view"] == view else Life.UNKNOWN


def _view(path: Path) -> str | None:
    """Something that two processes have in common only if they see each other's locks on `path`."""
    device = path.stat().st_dev
    if _is_unshared(os.path.realpath(path.parent.parent), device):
        return "unshared"
    with contextlib.suppress(OSError):
        return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()} {device}"
    return None


@functools.cache
def _is_unshared(folder: str, device: int) -> bool:
    mounts = [m for m in psutil.disk_partitions(True) if Path(folder).is_relative_to(m.mountpoint)]
    return bool(mounts) and max(mounts[::-1], key=lambda m: len(m.mountpoint)).fstype in _UNSHARED
