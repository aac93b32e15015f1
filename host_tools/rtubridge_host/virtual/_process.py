"""The child process that runs the firmware, and the messages to and from it."""

import contextlib
import os
import subprocess

from rtubridge_host.errors import Failure
from rtubridge_host.virtual._flash import Flash
from rtubridge_host.virtual.child import messages
from rtubridge_host.virtual.child.messages import Message


class Process:
    def __init__(self, command: list[str], flash: Flash, code: str) -> None:
        self.unsent = self._unparsed = b""
        self._complaint = b""  # the end of its standard error
        child_input, self.input = os.pipe()
        os.set_blocking(child_input, False)
        os.set_blocking(self.input, False)
        self.output, child_output = os.pipe()
        self.errors, child_errors = os.pipe()  # no file, as the disk may be full
        # In place of the working folder, which is the flash and may hold anything.
        source = flash.code.name if flash.code.parent == flash.folder else str(flash.code)
        self._child = subprocess.Popen(
            [*command, "-c", f"import sys; sys.path[0] = {source!r}; {code}"],
            cwd=flash.folder,
            stdin=child_input,
            stdout=child_output,
            stderr=child_errors,
            start_new_session=True,  # Ctrl-C is for us; the child ends when its input does
            umask=0o077,  # its settings may hold a password
        )
        for fd in (child_input, child_output, child_errors):
            os.close(fd)
        os.set_blocking(self.errors, False)

    def send(self, message: Message) -> None:
        self.unsent += message.pack()

    def flush(self) -> None:
        if self.unsent:
            with contextlib.suppress(BlockingIOError, BrokenPipeError):
                self.unsent = self.unsent[os.write(self.input, self.unsent) :]

    def receive(self) -> list[Message]:
        """Call when `output` is readable."""
        data = os.read(self.output, 1 << 16)
        if not data:
            self.read_errors()
            lines = self._complaint.decode(errors="replace").splitlines()
            raise Failure(
                f"the firmware stopped: {lines[-1] if lines else 'its process was ended'}"
            )
        heard, self._unparsed = messages.unpack(self._unparsed + data)
        return heard

    def read_errors(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._complaint = (self._complaint + os.read(self.errors, 1 << 16))[-4096:]

    def end(self) -> None:
        if self._child.returncode is None:
            self._child.kill()
            self._child.wait()
            for fd in (self.input, self.output, self.errors):
                os.close(fd)
