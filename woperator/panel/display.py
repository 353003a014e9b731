"""Finding out whether a window can open. If it cannot, Qt aborts the process that asks."""

import os
import subprocess
import sys

from ..support.errors import InputError

_PATIENCE = 30  # seconds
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
_INSTEAD = "without one, `woperator train --unlabelled 0` learns from strokes in files"


def check_display() -> None:
    if sys.platform in ("darwin", "win32"):
        return
    if not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise InputError(f"painting needs a display, and DISPLAY is not set; {_INSTEAD}")
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            capture_output=True,
            errors="replace",
            timeout=_PATIENCE,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"painting needs a display, and none answers; {_INSTEAD}") from None
    if done.returncode:
        # Qt gives the cause first, and Python last.
        said = done.stdout.splitlines()[:1] or done.stderr.splitlines()[-1:] or ["it crashed"]
        raise InputError(
            f"painting needs a display, and Qt cannot open one ({said[0].strip()}); {_INSTEAD}"
        )
