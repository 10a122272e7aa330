"""A second process for solvers that hold the interpreter's lock, during which this one could answer no signal.

Only the command turns it on. A library leaves its caller's process, and its signals, alone. A process pool would leave
semaphores behind when a signal ends the command, and would import from the user's folder.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

# Ctrl-C reaches the whole process group, and is the parent's to answer.
_PROGRAM = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); import fmjax._runtime.helper as h; h.serve()"
_helper_lock = threading.Lock()
_is_wanted = _is_ending = False
_helper: Any = None


def use_helper() -> None:
    global _is_wanted
    _is_wanted = True


def end_helper() -> None:
    """For a process that is about to end."""
    global _is_ending
    _is_ending = True
    if _helper is not None:
        _helper.kill()


def serve() -> None:
    """Answer calls until the parent goes. Whatever a solver prints must not mix with the answers."""
    with suppress(EOFError, BrokenPipeError), os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer = function(*arguments)
            except Exception as error:
                answer = error
            pickle.dump(answer, answers)
            answers.flush()


def interruptibly(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, in the helper if there is to be one. The function's module should be quick to import."""
    global _helper
    if not _is_wanted:
        return function(*arguments)
    with _helper_lock:
        if _helper is None:
            # It must find the very modules that this process has, and none in the user's folder.
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            command = [sys.executable, "-P", "-c", _PROGRAM]
            _helper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        try:
            pickle.dump((function, arguments), _helper.stdin)
            _helper.stdin.flush()
            answer = pickle.load(_helper.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            if _is_ending:
                # The signal decides the exit status, so this thread must not get there first.
                threading.Event().wait()
            raise OSError(f"The solver's process ended with status {_helper.wait()}. Did memory run out?") from None
    if isinstance(answer, Exception):
        raise answer
    return answer
