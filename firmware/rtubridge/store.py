"""Settings on the board's flash. A power cut leaves the old ones or the new ones, whole.

FILE and BACKUP hold the settings that have served. Those on trial are in TRIAL, which no start
takes up, so any restart ends a trial. A FILE that differs from BACKUP was put there from outside,
and is moved to TRIAL before it is tried.
"""

import json
import os
from binascii import crc32

import rtubridge
from rtubridge import loader

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from rtubridge._types import Found, Remainder, Settings

FILE = "rtubridge-settings.json"
BACKUP = "rtubridge-settings.bak"
TRIAL = "rtubridge-settings.trial"
REFUSED = "rtubridge-settings.refused"  # a copy of the last settings that could not all be used
TEMPORARY = "rtubridge-settings.tmp"
MISSING = "is missing"
# The checksum of settings that this very install has found good and whole, so that a start need
# not check them again. The installer leaves it empty in the package's folder.
_SEAL = "settings.crc"
_UNSEALED = "is unsealed"
_MAX_FILE_BYTES = 32768
_PIECE_BYTES = 256  # a full heap has no room for a file in one piece


def load() -> "tuple[Settings | None, str]":
    """Returns the settings, or None, and what was wrong, if anything. It writes nothing."""
    settings, fault = read(FILE)
    return (settings, "") if settings else loader._borrow("recovery").fall_back(fault)[:2]


def load_for_start(chip: str) -> "tuple[Found, bool]":
    """Also returns whether the settings are new, and so are now on trial."""
    settings, fault = read(FILE)
    is_new = bool(settings and fault and _admit(settings))
    was_interrupted = not is_new and exists(TRIAL)
    has_services = settings and ("tcp" in settings or "wifi" in settings)
    unfit = has_services and loader._borrow("settings")._unfit(settings, chip)
    if settings and not unfit and not was_interrupted:
        return (settings, "", None), is_new
    choose = loader._borrow("recovery").choose
    return choose(settings, "" if settings else fault, chip, was_interrupted), is_new


def _admit(settings: "Settings") -> bool:
    """For a valid FILE that is not sealed. Returns whether it has been put on trial."""
    raw, served = parse(FILE)[0], parse(BACKUP)[0]
    if served and served != raw and served != settings:
        try:
            _replace(FILE, settings)  # with its defaults, as it is sealed once it has served
            os.rename(FILE, TRIAL)
            return True
        except OSError:
            return False
    if raw == settings and _sealed() is not None:
        _seal()
        if not served:
            copy(FILE, BACKUP)
    return False


def save(settings: "Settings") -> None:
    """With no trial. Raises only if the next start would not have these settings."""
    _replace(FILE, settings)
    remove(TRIAL)
    _back_up()


def write(settings: "Settings", remainder: "Remainder | None", on_trial: bool) -> None:
    """Stores checked settings, with any part that is left out of them."""
    stored = remainder["stored"] if remainder else settings
    if on_trial:
        _dump(TRIAL, stored)
        return
    save(stored)
    if not remainder:
        _seal()


def pass_trial(is_whole: bool) -> None:
    """Raises only if the next start would not have the settings that were on trial."""
    os.rename(TRIAL, FILE)
    _back_up()
    if is_whole:
        _seal()


def _back_up() -> None:
    if not copy(FILE, BACKUP):
        remove(BACKUP)  # or a start would take it for the last settings that served


def _replace(name: str, settings: "Settings") -> None:
    # Comparing first keeps a master that repeats itself from wearing the flash.
    if parse(name)[0] != settings:
        _dump(name, settings)


def _dump(name: str, settings: "Settings") -> None:
    try:
        with open(TEMPORARY, "w") as file:
            json.dump(settings, file)
        os.rename(TEMPORARY, name)
    finally:
        remove(TEMPORARY)


def copy(source: str, target: str) -> bool:
    """Returns whether the target now holds the same."""
    try:
        if not exists(target) or _checksum(source) != _checksum(target):
            with open(source, "rb") as file, open(TEMPORARY, "wb") as duplicate:
                while piece := file.read(_PIECE_BYTES):
                    duplicate.write(piece)
            os.rename(TEMPORARY, target)
        return True
    except (OSError, MemoryError):
        remove(TEMPORARY)
        return False


def exists(name: str) -> bool:
    try:
        return bool(os.stat(name))
    except OSError:
        return False


def remove(name: str) -> None:
    try:
        os.remove(name)
    except OSError:
        pass


def read(name: str) -> "tuple[Settings | None, str]":
    """The checked settings, or None; and what is wrong with the file, if only its seal."""
    raw, fault, checksum = parse(name)
    if fault:
        return None, fault
    if checksum == _sealed():
        return raw, ""
    settings, fault = _check(raw)
    return settings, fault or _UNSEALED


def parse(name: str) -> "tuple[Any, str, str]":
    """What the file holds, unchecked; what is wrong with it, if anything; and its checksum."""
    try:
        size = os.stat(name)[6]
    except OSError:
        return None, MISSING, ""
    if not 0 < size <= _MAX_FILE_BYTES:
        return None, "is too large" if size else "is empty", ""
    try:
        with open(name, "rb") as file:
            text = file.read()
        return json.loads(text), "", "%d %x" % (size, crc32(text))
    except (ValueError, TypeError, RuntimeError):
        return None, "is not valid JSON", ""
    except (OSError, MemoryError) as error:
        return None, "cannot be read (%r)" % error, ""


def _check(raw: object) -> "tuple[Settings | None, str]":
    checker = loader._borrow("settings")
    try:
        return checker.check(raw), ""
    except checker.SettingsError as error:
        key, _, message, _ = error.args[0][0]
        return None, "is refused (%s %s)" % (key, message)
    except Exception as error:  # a driver's own options may be broken
        return None, "cannot be checked (%r)" % error


def _checksum(name: str) -> str:
    size = crc = 0
    with open(name, "rb") as file:
        while piece := file.read(_PIECE_BYTES):
            size, crc = size + len(piece), crc32(piece, crc)
    return "%d %x" % (size, crc)


def _seal_path() -> str:
    path = rtubridge.__path__
    return (path if isinstance(path, str) else path[0]) + "/" + _SEAL


def _sealed() -> "str | None":
    """None where the package was not installed, and so may change unnoticed."""
    try:
        with open(_seal_path()) as file:
            return file.read()
    except (OSError, ValueError):
        return None


def _seal() -> None:
    """Call only while FILE holds checked settings, with their defaults filled in."""
    try:
        checksum = _checksum(FILE)
        if _sealed() not in (None, checksum):
            with open(_seal_path(), "w") as file:
                file.write(checksum)
    except (OSError, MemoryError):
        pass  # the next start is only slower
