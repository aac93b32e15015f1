"""Writes a build beside the one in use, then switches over. A power cut at any point is safe."""

import hashlib
import json
from collections.abc import Callable
from pathlib import PurePosixPath

from rtubridge import store
from rtubridge_host.errors import Failure
from rtubridge_host.installer.build import LAUNCHER, SLOTS, STATE_FILE, Build
from rtubridge_host.installer.remote import Remote
from rtubridge_host.link import Json

_CANDIDATE = "rtubridge_boot_new"
_PREVIOUS_SETTINGS = "rtubridge-settings.previous"  # the launcher has this name too


def read_json(remote: Remote, path: str) -> Json:
    """Empty if the file is missing or damaged."""
    try:
        found = json.loads(remote.read(path) or b"")
    except ValueError:
        return {}
    return found if isinstance(found, dict) else {}


def read_state(remote: Remote) -> Json:
    """Empty unless the launcher could use it."""
    state = read_json(remote, STATE_FILE) or read_json(remote, STATE_FILE + ".tmp")
    try:
        return state if state["active"]["board"]["chip"] else {}
    except (KeyError, TypeError):
        return {}


def install(
    remote: Remote, built: Build, settings: Json | None, advance: Callable[[int], None]
) -> list[str]:
    """`advance` hears each size that has been copied. Returns the names of files set aside."""
    state = read_state(remote)
    proven = state.get("previous") if "trial_starts" in state else None
    proven = proven or state.get("active") or _copied_by_hand(remote, built)
    if state.get("previous") or (proven and not state):
        # The other slot is about to be overwritten, so nothing may fall back to it any more. And
        # once there is a slot, the launcher no longer takes the wiring of a copy by hand on trust.
        _replace(remote, STATE_FILE, json.dumps({"active": proven}).encode())
    slot = SLOTS[1] if proven and proven.get("path") == SLOTS[0] else SLOTS[0]
    _fill_slot(remote, slot, built._slot_files(), advance)
    _replace_launcher(remote, built.launcher)
    if proven and not (proven == state.get("previous") and remote.exists(_PREVIOUS_SETTINGS)):
        _keep_settings_for_a_rollback(remote)
    if settings:
        _put_on_trial(remote, settings)
    state = {"active": built.release(slot), "previous": proven, "trial_starts": 0}
    _replace(remote, STATE_FILE, json.dumps(state).encode())
    set_aside = []
    for name, data in built.entry_points.items():
        set_aside += _replace_entry_point(remote, name, data)
    return set_aside


def _put_on_trial(remote: Remote, settings: Json) -> None:
    """The next start tries a file that differs from the last good copy, so there must be one."""
    if not read_json(remote, store.BACKUP) and (served := read_json(remote, store.FILE)):
        _replace(remote, store.BACKUP, json.dumps(served).encode())
    _replace(remote, store.FILE, json.dumps(settings).encode())
    if remote.exists(store.TRIAL):
        remote.remove(store.TRIAL)


def _keep_settings_for_a_rollback(remote: Remote) -> None:
    """A release refuses settings with keys or drivers that it lacks, and takes the last good copy.

    So there must be one now, and the launcher puts this one back when it rolls back.
    """
    last_good = read_json(remote, store.BACKUP)
    served = last_good or read_json(remote, store.FILE)
    if served:
        for path in [_PREVIOUS_SETTINGS] + [store.BACKUP] * (not last_good):
            _replace(remote, path, json.dumps(served).encode())
    elif remote.exists(_PREVIOUS_SETTINGS):
        remote.remove(_PREVIOUS_SETTINGS)


def _copied_by_hand(remote: Remote, built: Build) -> Json | None:
    return built.release("") | {"version": ""} if remote.exists("rtubridge") else None


def _fill_slot(
    remote: Remote, slot: str, package: dict[str, bytes], advance: Callable[[int], None]
) -> None:
    files = {f"{slot}/{name}": data for name, data in package.items()}
    folders = sorted({str(each) for path in files for each in PurePosixPath(path).parents} - {"."})
    present = remote.walk(slot)
    for path in present:
        if path not in files and path[:-1] not in folders:
            remote.remove(path)
    remote.make_folders(folders)
    there = remote.digests([path for path in present if path in files])
    written = {path: data for path, data in files.items() if there.get(path) != _digest(data)}
    advance(sum(len(data) for path, data in files.items() if path not in written))
    with remote._telling(advance):
        for path, data in written.items():
            remote.write(path, data)
    _verify(remote, written)


def _replace_launcher(remote: Remote, launcher: bytes) -> None:
    """There is only one, so the new one must prove that it loads before it takes over."""
    if remote.digests([LAUNCHER])[LAUNCHER] != _digest(launcher):
        remote.write(_CANDIDATE + ".mpy", launcher)
        _verify(remote, {_CANDIDATE + ".mpy": launcher})
        remote.try_import(_CANDIDATE)
        remote.rename(_CANDIDATE + ".mpy", LAUNCHER)
    if remote.exists("rtubridge_boot.py"):  # from a copy by hand; it would be found first
        remote.remove("rtubridge_boot.py")


def _replace_entry_point(remote: Remote, name: str, data: bytes) -> list[str]:
    old = remote.read(name)
    if old == data:
        return []
    set_aside = []
    if old and not old.startswith(b"# rtubridge"):
        copy = name + ".before-rtubridge"
        while remote.read(copy) not in (None, old):
            copy += "+"
        _replace(remote, copy, old)
        set_aside.append(copy)
    _replace(remote, name, data)
    return set_aside


def _replace(remote: Remote, path: str, data: bytes) -> None:
    remote.write(path + ".tmp", data)
    _verify(remote, {path + ".tmp": data})
    remote.rename(path + ".tmp", path)


def _verify(remote: Remote, files: dict[str, bytes]) -> None:
    for path, found in remote.digests(list(files)).items():
        if found != _digest(files[path]):
            raise Failure(
                f"{path} did not arrive intact, so the board keeps what it had. "
                "Run `rtubridge flash` again; if that fails too, its flash may be worn out."
            )


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()
