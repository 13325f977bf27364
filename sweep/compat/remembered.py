"""What was worked out about a store of an earlier release, kept in the user's cache folder.

Stores are never changed, so their corrections live elsewhere. Losing the cache only costs time.
"""

import contextlib
import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import platformdirs

from sweep.storage.folder import read_json
from sweep.storage.indicators import FIGURES_VERSION


def remembered(
    attributes: Mapping[str, Any], work_out: Callable[[], dict[str, Any]]
) -> dict[str, Any]:
    """Return what `work_out` gives for the store with these attributes, calling it only once."""
    path = _cache_file(attributes)
    with contextlib.suppress(OSError):
        known = read_json(path)
        if known:
            return known
    result = work_out()
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(result))
    return result


def _cache_file(attributes: Mapping[str, Any]) -> Path:
    identity = json.dumps([FIGURES_VERSION, attributes]).encode()
    name = hashlib.sha256(identity).hexdigest()
    return platformdirs.user_cache_path("due-sweep") / "stores" / f"{name}.json"
