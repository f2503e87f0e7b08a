"""A real process that starts at once: it is forked from one that has already imported streamdi."""

import multiprocessing
import os
import sys
from multiprocessing.reduction import DupFd

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "streamdi.cli",
        "streamdi.connectors.mqtt",
        "streamdi.service.watch",
        "streamdi.service.worker",
        "streamdi.views.dashboard",
    ]
)


def _run(code, arguments, folder, environment, files):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number, file in enumerate(files, start=1):
        os.dup2(file, number)
    sys.stdout, sys.stderr = (open(n, "w", buffering=1, closefd=False) for n in (1, 2))  # noqa: SIM115
    sys.argv = ["streamdi", *arguments]
    exec(code, {})


def _detached(duplicate):
    return duplicate.detach()


class _Inherited:
    """Arrives in the child as a file descriptor."""

    def __init__(self, file):
        self.number = file if isinstance(file, int) else file.fileno()

    def __reduce__(self):
        return _detached, (DupFd(self.number),)


class Forked:
    """Like `subprocess.Popen([sys.executable, "-c", *command], ...)`."""

    def __init__(self, command, cwd, stdout, stderr, env=os.environ):
        code, *arguments = map(str, command)
        files = _Inherited(stdout), _Inherited(stderr)
        self._child = _CONTEXT.Process(target=_run, args=(code, arguments, cwd, dict(env), files))
        self._child.start()
        self.kill, self.terminate = self._child.kill, self._child.terminate
        self.wait = self._child.join

    def poll(self):
        return self._child.exitcode
