"""The virtual board's flash: a temporary folder, or the lasting one of `run --state`."""

import contextlib
import errno
import hashlib
import json
import os
import platform
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from rtubridge import store
from rtubridge_host import sources
from rtubridge_host._declared import carried, catalogue
from rtubridge_host._identity import PORT_NAMES, STATE_LOCK
from rtubridge_host._locks import Lock, try_lock
from rtubridge_host.errors import BadInput, Failure
from rtubridge_host.link import Json
from rtubridge_host.virtual import scratch
from rtubridge_host.virtual.child import messages

REPLACED = "rtubridge-settings.replaced.json"
_CODE = ".rtubridge-firmware"
_TAKEN_UP = "rtubridge-taken-up.txt"
_IDENTITY = "rtubridge-id.txt"
_PROBE = "rtubridge-room.tmp"
_PROBE_BYTES = 32768  # the largest settings
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
_LOCK_PATIENCE_S = 1.0


class Flash(contextlib.ExitStack):
    """Once entered, `folder` is the firmware's working folder and `code` holds its source.

    A state folder that cannot take what a start must write is left as it is. A temporary folder
    then stands in for it, with a copy of what it holds.
    """

    def __init__(self, state: Path | None, notify: Callable[[str], None] = lambda _: None) -> None:
        super().__init__()
        self.links: list[str] = []
        self._state = state
        self._notify = notify
        self._is_claimed = False

    def __enter__(self) -> "Flash":
        try:
            if self._state:
                self.folder = self._state.absolute()
                self._claim_folder(self._state)
            else:
                self.folder = self._temporary_folder()
            self._place_code()
        except BaseException as error:
            self.close()
            if isinstance(error, OSError) and error.errno in _NO_ROOM:
                raise _no_temporary_files(error) from None
            raise
        return self

    @property
    def is_lasting(self) -> bool:
        return self._state is not None and self.folder == self._state.absolute()

    def take_up(self, settings: Json, source: bytes | None) -> str:
        """Stores the settings, unless they come from the same `source` as last time.

        Returns "first", "changed" or "kept".
        """
        text = json.dumps(settings)
        digest = _digest(text.encode() if source is None else source)
        stored = self._read(store.FILE) or self._read(store.BACKUP)
        if stored and self._read(_TAKEN_UP) == digest:
            self._check_room()
            return "kept"
        files = {REPLACED: stored} if stored and stored != text else {}
        self._write(files | {store.BACKUP: text, store.FILE: text, _TAKEN_UP: digest})
        return "changed" if stored else "first"

    def unique_id(self) -> bytes:
        """The state folder's own, wherever that is moved; or else this computer's."""
        if self.is_lasting and not self._read(_IDENTITY):
            with contextlib.suppress(OSError):
                self._replace({_IDENTITY: secrets.token_hex(8)})
        seed = self._read(_IDENTITY) or self._read("/etc/machine-id") or platform.node()
        return hashlib.sha256(f"rtubridge {seed}".encode()).digest()[:8]

    def name_port(self, name: str, path: str) -> str:
        """Returns the name by which to reach the pseudo-terminal at `path`."""
        if not (self._state and self._is_claimed):
            return path
        link = self._state.absolute() / name
        if os.path.lexists(link):
            raise BadInput(f"{link} is in the way of the port of that name. Move it elsewhere.")
        try:
            link.symlink_to(path)
        except OSError as error:
            self._notify(f"{link} cannot be made ({error.strerror}), so that port is {path}.")
            return path
        self.links.append(str(link))
        return str(link)

    def remove_port_names(self) -> None:
        if self._state and self._is_claimed:
            for link in (self._state / name for name in PORT_NAMES):
                with contextlib.suppress(OSError):
                    if os.readlink(link).startswith(("/dev/pts/", "/dev/ttys")):
                        link.unlink()

    def _claim_folder(self, state: Path) -> None:
        lock = Lock(str(self.folder / STATE_LOCK))
        try:
            self.folder.mkdir(0o750, parents=True, exist_ok=True)
            if not lock.take(_LOCK_PATIENCE_S):
                raise Failure(f"{state} is in use by another `rtubridge run`. Give each its own.")
            self.callback(lock.release)
            if not os.access(self.folder, os.W_OK):
                lock.release()  # or links that cannot be removed would seem to be ours
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        except (FileExistsError, NotADirectoryError):
            raise BadInput(f"--state needs a folder, and {state} is not one") from None
        except OSError as error:
            if error.errno not in _NO_ROOM and not os.path.isdir(self.folder):
                raise Failure(f"{state} cannot hold the state: {error.strerror}") from None
            self._stand_in(error)
        else:
            self._is_claimed = True
            self.remove_port_names()

    def _stand_in(self, error: OSError) -> None:
        state, self.folder = self.folder, self._temporary_folder()
        try:
            for name in os.listdir(state) if state.exists() else ():
                if name.startswith("rtubridge-") and (state / name).is_file():
                    shutil.copyfile(state / name, self.folder / name)
        except OSError as failed:
            # Settings that are there must not be passed over.
            raise Failure(f"{self._state} can be neither written nor copied: {failed}") from None
        self._notify(
            f"{self._state} cannot be written: {error.strerror}. All is served, but changed "
            "settings and energy totals last only until this ends. Put it right, and start again."
        )

    def _check_room(self) -> None:
        try:
            self._replace({_PROBE: " " * _PROBE_BYTES})
            (self.folder / _PROBE).unlink()
        except OSError as error:
            self._notify(
                f"{self._state} cannot be written: {error.strerror}. All is served, but changed "
                "settings and energy totals may not be saved until that is put right."
            )

    def _temporary_folder(self) -> Path:
        folder = self.enter_context(tempfile.TemporaryDirectory(prefix="rtubridge-"))
        fd = os.open(folder, os.O_RDONLY)
        self.callback(os.close, fd)
        with contextlib.suppress(OSError):
            try_lock(fd)  # systemd does not clear a locked folder away
        return Path(folder)

    def _place_code(self) -> None:
        """In the state folder if that has room, as old temporary files get cleared away."""
        broken = list(self._broken_drivers()) if self._state else []
        files = sources.package_files(broken) | carried.files(broken)
        for source in Path(messages.__file__).parent.glob("*.py"):
            files[f"child/{source.name}"] = source
        contents = {name: source.read_bytes() for name, source in files.items()}
        self.code = self.folder / _CODE
        shutil.rmtree(self.code, ignore_errors=True)
        if self.is_lasting:
            self.callback(shutil.rmtree, self.code, ignore_errors=True)
            with contextlib.suppress(OSError):
                if scratch.has_room(self.folder):
                    self._write_code(contents)
                    return
            shutil.rmtree(self.code, ignore_errors=True)
            self.code = self._temporary_folder() / _CODE
        self._write_code(contents)

    def _broken_drivers(self) -> Iterator[str]:
        """A service serves the rest of its site without them."""
        for name in catalogue.names():
            try:
                catalogue.compiled(name)
            except BadInput as problem:
                self._notify(f"The driver {name} is left out. " + " ".join(problem.args))
                yield name

    def _write_code(self, contents: dict[str, bytes]) -> None:
        for name, content in contents.items():
            (self.code / name).parent.mkdir(parents=True, exist_ok=True)
            (self.code / name).write_bytes(content)

    def _read(self, name: str) -> str:
        try:
            return (self.folder / name).read_text(errors="replace").strip()
        except OSError:
            return ""

    def _write(self, files: dict[str, str]) -> None:
        try:
            self._replace(files)
        except OSError as error:
            if not self.is_lasting:
                raise _no_temporary_files(error) from None
            self._stand_in(error)
            self._write(files)

    def _replace(self, files: dict[str, str]) -> None:
        """Each is whole or as it was, whenever the power goes. None changes unless all fit."""
        drafts = {name: self.folder / f"rtubridge-draft-{n}.tmp" for n, name in enumerate(files)}
        try:
            for name, draft in drafts.items():
                flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
                with open(os.open(draft, flags, 0o600), "w") as file:
                    file.write(files[name])
                    if self.is_lasting:
                        file.flush()
                        os.fsync(file.fileno())
            for name, draft in drafts.items():
                draft.replace(self.folder / name)
        finally:
            for draft in drafts.values():
                with contextlib.suppress(OSError):
                    draft.unlink()


def has_taken_up(state: Path, source: bytes) -> bool:
    """Whether the folder's own settings will be served, and not those in `source`."""
    try:
        copies = (state / name for name in (store.FILE, store.BACKUP))
        is_stored = any(each.is_file() and each.read_bytes().strip() for each in copies)
        return is_stored and (state / _TAKEN_UP).read_text().strip() == _digest(source)
    except (OSError, ValueError):
        return False


def _digest(source: bytes) -> str:
    return hashlib.sha256(source).hexdigest()


def _no_temporary_files(error: OSError) -> Failure:
    return Failure(
        f"{tempfile.gettempdir()} cannot hold the firmware's temporary files: {error.strerror}. "
        "Free some room, or set TMPDIR to another folder."
    )
