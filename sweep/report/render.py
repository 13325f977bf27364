"""Turning figures into files, on other cores while the next ones are drawn."""

import contextlib
import io
import multiprocessing
import os
import sys
import warnings
from collections import deque
from multiprocessing.connection import Connection
from typing import Any

from matplotlib.figure import Figure

_DPI = 170

# A fork may inherit a lock that another thread held. After this long we render ourselves.
_PATIENCE = 60.0

_busy: deque["Rendering"] = deque()


class Rendering:
    """A figure on its way to PNG and PDF."""

    def __init__(self, drawing: Figure) -> None:
        self._drawing: Figure = drawing
        self._files: tuple[bytes, bytes] | None = None
        self._helper: Any = None
        if sys.platform == "linux" and (cores := min(len(os.sched_getaffinity(0)), 8)) > 1:
            while len(_busy) > cores:
                _busy[0].files()
            with contextlib.suppress(OSError, AssertionError):  # a daemon may have no children
                self._fork()
        if self._helper is None:
            self.files()

    def files(self) -> tuple[bytes, bytes]:
        """The PNG and the PDF."""
        if self._helper is not None:
            _busy.remove(self)
            with contextlib.suppress(EOFError, OSError), self._line:
                self._files = self._line.recv() if self._line.poll(_PATIENCE) else None
            self._helper.kill()
            self._helper.join()
            self._helper = None
        self._files = self._files or _render(self._drawing)
        return self._files

    def _fork(self) -> None:
        context = multiprocessing.get_context("fork")
        self._line, theirs = context.Pipe(duplex=False)
        helper = context.Process(
            target=_send, args=(self._drawing, theirs, self._line), daemon=True
        )
        with theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            helper.start()
        self._helper = helper
        _busy.append(self)


def _send(drawing: Figure, line: Connection, other_end: Connection) -> None:
    other_end.close()  # so that sending fails if the parent is killed
    with contextlib.suppress(BaseException):  # the parent tries again, and reports what goes wrong
        line.send(_render(drawing))
    os._exit(0)


def _render(drawing: Figure) -> tuple[bytes, bytes]:
    png, pdf = io.BytesIO(), io.BytesIO()
    if engine := drawing.get_layout_engine():  # lay out once; saving would draw twice for that
        engine.execute(drawing)
        drawing.set_layout_engine(None)
    drawing.savefig(png, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
    drawing.savefig(pdf, format="pdf", dpi=300)
    return png.getvalue(), pdf.getvalue()
