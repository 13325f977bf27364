"""Turning figures into PNG and PDF, on other cores while the next figures are drawn."""

import contextlib
import io
import multiprocessing
import os
import sys
import warnings
from collections import deque
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from matplotlib.figure import Figure

_PNG_DPI = 170
_PDF_DPI = 300  # for the rasterised parts of a PDF, such as a large network's links
_MAX_CORES = 8

# A forked child may inherit a lock that another thread held, and then it never answers.
# After this many seconds the parent renders the figure itself.
_CHILD_TIMEOUT = 60.0

# The renderings that still have a child process, oldest first.
_in_progress: deque["Rendering"] = deque()


class Images(NamedTuple):
    """The contents of a figure's two files."""

    png: bytes
    pdf: bytes


class Rendering:
    """Renders a figure in a child process, or at once where there can be none."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        self._images: Images | None = None
        self._child: Any = None
        cores = _usable_cores()
        if cores > 1:
            while len(_in_progress) > cores:
                _in_progress[0].result()
            # Forking may fail, and multiprocessing asserts that a daemon has no children.
            with contextlib.suppress(OSError, AssertionError):
                self._start_child()
        if self._child is None:
            self._images = _render(figure)

    def result(self) -> Images:
        """Wait for the images, and return them."""
        if self._child is not None:
            self._collect_from_child()
        if self._images is None:
            self._images = _render(self._figure)
        return self._images

    def _start_child(self) -> None:
        # A fork inherits the figure, which saves pickling it and importing matplotlib again.
        context = multiprocessing.get_context("fork")
        self._receiver, sender = context.Pipe(duplex=False)
        child = context.Process(
            target=_render_in_child, args=(self._figure, sender, self._receiver), daemon=True
        )
        # Python warns of forking beside threads. The timeout covers that risk.
        with sender, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child.start()
        self._child = child
        _in_progress.append(self)

    def _collect_from_child(self) -> None:
        """Take the child's images if it delivers them, and end it in any case."""
        _in_progress.remove(self)
        with contextlib.suppress(EOFError, OSError), self._receiver:
            if self._receiver.poll(_CHILD_TIMEOUT):
                self._images = self._receiver.recv()
        self._child.kill()
        self._child.join()
        self._child = None


def _usable_cores() -> int:
    """Count the cores to render on. Forking is only safe on Linux."""
    if sys.platform != "linux":
        return 1
    return min(len(os.sched_getaffinity(0)), _MAX_CORES)


def _render_in_child(figure: Figure, sender: Connection, receiver: Connection) -> None:
    # With the child's copy of this end closed, sending fails if the parent is killed.
    receiver.close()
    # After any failure the parent renders the figure again, and reports what goes wrong.
    with contextlib.suppress(BaseException):
        sender.send(_render(figure))
    os._exit(0)


def _render(figure: Figure) -> Images:
    # Lay the figure out once. Otherwise each savefig would draw it a second time to do so.
    layout_engine = figure.get_layout_engine()
    if layout_engine is not None:
        layout_engine.execute(figure)
        figure.set_layout_engine(None)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=_PNG_DPI, pil_kwargs={"compress_level": 3})
    pdf = io.BytesIO()
    figure.savefig(pdf, format="pdf", dpi=_PDF_DPI)
    return Images(png=png.getvalue(), pdf=pdf.getvalue())
