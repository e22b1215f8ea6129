"""Running the command line, alone or under mpiexec."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
FRACMPI = [sys.executable, "-m", "fracmpi"]


def launcher(processes):
    """The words that start a command on this many processes."""
    beside_python = Path(sys.executable).with_name("mpiexec")
    return [str(beside_python) if beside_python.exists() else "mpiexec", "-n", str(processes)]


def run(command, processes=1, cwd=None, env=None, timeout=90):
    """Run to the end; on a time-out, end the launcher and everything under it."""
    words = [*(launcher(processes) if processes > 1 else []), *map(str, command)]
    with subprocess.Popen(
        words,
        cwd=cwd,
        env=os.environ | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    return subprocess.CompletedProcess(words, process.returncode, out, err)


def write_toml(path, document):
    """Write sections and lists of sections, whose values JSON spells as TOML does."""
    lines = []
    for name, content in document.items():
        header = f"[[{name}]]" if isinstance(content, list) else f"[{name}]"
        for table in content if isinstance(content, list) else [content]:
            lines += [header, *(f"{k} = {json.dumps(v, default=str)}" for k, v in table.items())]
    Path(path).write_text("\n".join(lines) + "\n")
    return Path(path)
