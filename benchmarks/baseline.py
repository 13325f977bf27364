"""The first release, taken from git, to measure against within the same run."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

RELEASE = "7aa46a7"
ROOT = Path(__file__).parents[1]


class Tree:
    """A source tree in which Python can be run."""

    def __init__(self, folder):
        self.env = os.environ | {"PYTHONPATH": str(folder)}

    def python(self, *arguments):
        """Run Python, and return what it prints."""
        command = [sys.executable, "-P", *map(str, arguments)]
        return subprocess.run(command, env=self.env, check=True, stdout=subprocess.PIPE).stdout

    def seconds(self, *arguments):
        """The wall time of the command ``due-sweep``."""
        started = time.perf_counter()
        self.python("-m", "sweep", *arguments)
        return time.perf_counter() - started


@contextlib.contextmanager
def trees():
    """Yield the first release and this checkout, both with their kernels compiled."""
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        both = Tree(folder), Tree(ROOT)
        for tree in both:
            tree.python("-c", "import due_core; due_core.compile_kernels()")
        yield both
