"""The command line, with a fault: `python faulty.py FAULT ARGS...`, where FAULT is JSON.

The fault strikes process `victim` at the `count`th event whose name contains `at`. The events are
the journal's records, "import numpy", "sweep of an axis", "finish" and "write the result".
A kill waits until what was recorded is saved. Process 0 prints what it takes from a checkpoint.
"""

import json
import os
import resource
import signal
import sys
import threading
import time
from pathlib import Path

from fracmpi.cli import main, session
from fracmpi.errors import InputError
from fracmpi.parallel.launcher import find_launcher
from fracmpi.parallel.signals import stop_request


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def strike(action, amount=0):
    match action:
        case "kill":
            threading.Timer(amount, die).start()
        case "fill the disk" | "kill in a write":
            if action == "kill in a write":
                signal.signal(signal.SIGXFSZ, die)
            resource.setrlimit(resource.RLIMIT_FSIZE, (amount, amount))
        case "signal":
            signal.raise_signal(amount)
        case "wait for a signal":
            Path("waiting").touch()
            deadline = time.monotonic() + 150
            while not stop_request() and time.monotonic() < deadline:
                time.sleep(0.01)
        case "raise":
            raise ZeroDivisionError("injected")
        case "run out of memory":
            bytearray(2**60)
        case "refuse alone":
            raise InputError("injected")


class Fault:
    def __init__(self, at, action, count=1, victim=0, amount=0):
        self.at, self.action, self.count, self.amount = at, action, count, amount
        launcher = find_launcher()
        self.is_victim = victim == (launcher.process if launcher else 0)
        self.unsaved = self.postponed = False

    def event(self, name):
        if self.is_victim and self.at in name:
            self.count -= 1
            if self.count == 0:
                self.postponed = self.action == "kill" and self.unsaved
                if not self.postponed:
                    strike(self.action, self.amount)
        late = self.count < 0 or (self.count == 0 and name == "finish")
        if late and self.action == "kill" and not self.postponed:
            die()  # a fast machine must not finish the phase before the timer does

    def recording(self, journal, name, state):
        self.unsaved = True
        self.event(name)

    def saved(self, *_):
        if self.postponed:
            strike(self.action, self.amount)
        self.unsaved = self.postponed = False

    def find_spec(self, name, *_):
        if name == "numpy":
            self.event("import numpy")


def recalled(state, journal, name):
    if state and session.is_first_process():
        print(f"recalled {name}", file=sys.stderr)


def watch(owner, attribute, before=lambda *args: None, after=lambda result, *args: None):
    original = getattr(owner, attribute)

    def watched(*args, **options):
        before(*args)
        result = original(*args, **options)
        after(result, *args)
        return result

    setattr(owner, attribute, watched)


if __name__ == "__main__":
    fault = Fault(**json.loads(sys.argv.pop(1)))
    if fault.at == "import numpy":
        sys.meta_path.insert(0, fault)
    else:
        from fracmpi import runs
        from fracmpi.axes.ray import Ray
        from fracmpi.checkpoints.checkpoint import Checkpoint

        session.PATIENCE_SECONDS = 0.5 if fault.action == "refuse alone" else 60
        watch(Checkpoint, "record", fault.recording)
        watch(Checkpoint, "_save", after=fault.saved)
        watch(Checkpoint, "recall", after=recalled)
        watch(Ray, "draw", lambda *_: fault.event("sweep of an axis"))
        watch(runs, "peak_memory", lambda: fault.event("finish"))
        watch(runs, "write_result", lambda *_: fault.event("write the result"))
    main()
