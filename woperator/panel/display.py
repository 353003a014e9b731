"""Finding out whether a window can open. If it cannot, Qt aborts the process that asks."""

import os
import subprocess
import sys

from ..support.errors import InputError

_DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
_PROBE_TIMEOUT_SECONDS = 30
# A program that starts Qt with OpenGL. It prints Qt's messages, and exits with 1 if that fails.
_PROBE = """
import os
from qtpy.QtCore import QtMsgType, qInstallMessageHandler
from qtpy.QtGui import QGuiApplication, QOpenGLContext

def say(kind, _, message):
    print(message, flush=True)
    if kind == QtMsgType.QtFatalMsg:
        os._exit(1)

qInstallMessageHandler(say)
application = QGuiApplication([])
if not QOpenGLContext().create():
    say(QtMsgType.QtFatalMsg, None, "OpenGL is not available")
os._exit(0)
"""
_ALTERNATIVE = "without one, `woperator train --unlabelled 0` learns from strokes in files"


def check_display() -> None:
    """Raise `InputError` unless Qt can start with OpenGL, which is tried in a child process.

    macOS and Windows always have a display, and are not checked.
    """
    if sys.platform in ("darwin", "win32"):
        return
    if not any(os.environ.get(name) for name in _DISPLAY_VARIABLES):
        raise InputError(f"painting needs a display, and DISPLAY is not set; {_ALTERNATIVE}")
    try:
        probe = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            capture_output=True,
            errors="replace",
            timeout=_PROBE_TIMEOUT_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"painting needs a display, and none answers; {_ALTERNATIVE}") from None
    if probe.returncode != 0:
        cause = _cause_of_failure(probe)
        raise InputError(
            f"painting needs a display, and Qt cannot open one ({cause}); {_ALTERNATIVE}"
        )


def _cause_of_failure(probe: subprocess.CompletedProcess[str]) -> str:
    """Return the line that says why the probe failed: Qt's first, or else a traceback's last."""
    qt_lines = probe.stdout.splitlines()
    if qt_lines:
        return qt_lines[0].strip()
    python_lines = probe.stderr.splitlines()
    if python_lines:
        return python_lines[-1].strip()
    return "it crashed"
