"""A reader of the manual, who saves the files that a guide gives and types its commands."""

import re
from contextlib import ExitStack, suppress

import httpx

from tests.harness import ROOT, Process, command, free_port, wait_for

GUIDES = ROOT / "docs" / "guides"
_FENCE = re.compile(r"^(?:([^\n]*)\n\n)?```(\w+)\n(.*?)^```$", re.M | re.S)
_FILE_NAME = re.compile(r"Save this (?:[\w ]+ )?as `([^`]+)`")
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)


def guide(name, start="# ", end=None):
    """Return a guide's text from the heading `start` up to the heading `end`."""
    text = (GUIDES / f"{name}.md").read_text()
    return text[text.index(start) : text.index(end) if end else None]


def words_of(output):
    """Leave out what differs between runs: figures, small units of time, and the tables' layout."""
    output = re.sub(r"\d([\d,.]*\d)?", "0", output).replace("µs", "ms")
    return " ".join(output.replace("─", "").split())


def shows(shown, output):
    """Tell whether the output has the words that a guide shows, where `…` stands for anything."""
    pattern = ".*".join(re.escape(part.strip()) for part in words_of(shown).split("…"))
    return re.fullmatch(pattern, words_of(output)) is not None


class Reader(ExitStack):
    """Works in a folder of its own, and moves the orchestrator to a free port.

    `replacements` holds the text of the guides that a real reader would change too.
    `after_a_sleep` is the condition that a guide's `sleep` waits for, on a machine of any speed.
    """

    def __init__(self, folder):
        super().__init__()
        port = free_port()
        self.folder, self.url, self.running = folder, f"http://127.0.0.1:{port}", {}
        self.after_a_sleep = None
        self.replacements = {"127.0.0.1:8000": f"127.0.0.1:{port}"}
        self.variables = {"SLICEWISE_PORT": str(port), "SLICEWISE_URL": self.url}
        self.variables["SLICEWISE_SILENCE_S"] = "3600"  # or a slow run would get more warnings
        self.variables |= dict.fromkeys(("HOME", "XDG_DATA_HOME", "XDG_STATE_HOME"), str(folder))

    def adapted(self, text):
        for old, new in self.replacements.items():
            text = text.replace(old, new)
        return text

    def follow(self, text):
        for introduction, language, content in _FENCE.findall(self.adapted(text)):
            if name := _FILE_NAME.search(introduction):
                (self.folder / name[1]).write_text(content)
            elif language == "console":
                for line, shown in _COMMAND.findall(content):
                    self.type(line, shown.strip())

    def type(self, line, shown):
        if line.startswith("sleep "):
            wait_for(self.after_a_sleep)
        if line.endswith("# keeps running"):
            self._start(line, shown)
        elif line.startswith("export "):
            name = line.removeprefix("export ").partition("=")[0]
            self.variables[name] = self._run(f'{line}; printf %s "${name}"').stdout
        else:
            result = self._run(line)
            assert shows(shown, result.stdout), f"$ {line}\n{result.stdout}"
            # A command may fail only where the guide shows what it says.
            assert shown.strip("…") or result.returncode == 0, f"$ {line}\n{result.stdout}"

    def stop(self, program):
        """Stop a command that keeps running. `program` is its first two words."""
        if program in self.running:
            self.running.pop(program).stop()

    def _run(self, line):
        return command("bash", "-c", f"exec 2>&1; {line}", cwd=self.folder, **self.variables)

    def _start(self, line, shown):
        program = " ".join(line.split()[:2])
        self.stop(program)
        log_path = self.folder / f"{program.replace('/', '')}.log"
        log_path.unlink(missing_ok=True)
        started = Process(["bash", "-c", f"exec {line}"], log_path, self.folder, **self.variables)
        self.running[program] = self.enter_context(started)
        with suppress(AssertionError):
            wait_for(lambda: shows(f"{shown}…", started.log) or started.process.poll() is not None)
        assert shows(f"{shown}…", started.log), f"$ {line}\n{started.log}"
        if program == "slicewise serve":
            wait_for(lambda: httpx.get(f"{self.url}/readyz").is_success)
