"""What a start serves when it cannot simply serve the settings file. Loaded only then.

In order: the last settings that served, whole; as much of the stored ones as is valid and fits in
memory; and the factory's, if the flash holds no settings at all.
"""

import os

from rtubridge import _SUMMARY, loader, store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge._site import Site
    from rtubridge._types import Found, Settings
    from rtubridge.converter import Converter

INTERRUPTED = "the board restarted while new settings were on trial"
_ROOM_TO_TELL_BYTES = 24_000  # failed tries leave holes, and the console must load to report them
_NO_ROOM = "the devices do not fit in memory"


def choose(settings: "Settings | None", fault: str, chip: str, was_interrupted: bool) -> "Found":
    """Takes the file's checked settings, or None and what is wrong with it."""
    found = (settings, "", None) if settings else fall_back(fault, chip)
    if found[0] and not found[2] and loader._borrow("settings")._unfit(found[0], chip):
        found = _salvage(found[0], chip) or found
    settings, problem, remainder = found
    if remainder:
        _keep_copy()
    elif fault not in ("", store.MISSING):
        store.copy(store.FILE, store.REFUSED)
    if was_interrupted:
        if store.exists(store.FILE):
            store.remove(store.TRIAL)  # else it stays, as the reason why the file is missing
        problem = INTERRUPTED + _what_serves(found)
    return settings, problem, remainder


def fall_back(fault: str, chip: str = "") -> "Found":
    """`fault` is what is wrong with the settings file."""
    # FAT deletes the old file before it renames the new one.
    if fault == store.MISSING and not store.exists(store.TRIAL):
        settings = store.read(store.TEMPORARY)[0]
        if settings:
            return settings, "", None
    problem = "%s %s; " % (store.FILE, fault)
    settings = store.read(store.BACKUP)[0]
    if settings:
        return settings, problem + "the last good copy is in use", None
    for name in (store.FILE, store.BACKUP):
        found = _salvage(store.parse(name)[0], chip)
        if found:
            return found
    return None, problem + "factory settings are in use", None


def after_failure(
    converter: "Converter", site: "Site", settings: "Settings", error: Exception
) -> None:
    """Serves something else, as taking up these settings has raised `error`. Or raises it."""
    reason = _NO_ROOM if isinstance(error, MemoryError) else repr(error)
    if site.trial_ms:
        site.trial_ms = 0
        found = choose(None, store.MISSING, converter.board["chip"], False)
        site.remainder = found[2]
        converter.settings_problem = "new settings failed (%s)%s" % (reason, _what_serves(found))
        try:
            converter.apply(found[0] or loader._borrow("settings").factory(None), False)
        except MemoryError:
            converter.abandon_trial()  # a fresh heap has more room
    elif isinstance(error, MemoryError):
        if converter.supervisor.on_trial and hasattr(converter.supervisor, "roll_back"):
            converter.supervisor.roll_back(_NO_ROOM)  # the version before may have room
        _keep_copy()
        _serve_what_fits(converter, site, settings)
    else:
        raise error


def renew_trial() -> None:
    """Has the next start try again the settings that this start is trying."""
    try:
        os.rename(store.TRIAL, store.FILE)
    except OSError:
        pass


def _what_serves(found: "Found") -> str:
    settings, problem, remainder = found
    return "; those from before are in use" if settings and not remainder else "; " + problem


def _serve_what_fits(converter: "Converter", site: "Site", settings: "Settings") -> None:
    """Summaries go first, so none outlives a source; then simulated devices; then real ones."""
    devices = settings["device"]
    ranked = sorted(
        (0 if each["driver"] == _SUMMARY else 1 if each["simulated"] else 2, -place)
        for place, each in enumerate(devices)
    )
    stored, invalid = settings, []
    if site.remainder:
        stored, invalid = site.remainder["stored"], site.remainder["left_out"]
    count = 0
    while True:
        count += max(1, count // 2)  # each try takes a Pico seconds
        gone = sorted(-place for _, place in ranked[:count])
        kept = [each for place, each in enumerate(devices) if place not in gone]
        left_out = invalid + [["unit %d" % devices[n]["unit"], _NO_ROOM] for n in gone]
        site.remainder = remainder = loader._borrow("salvage").remainder_of(stored, left_out)
        converter.settings_problem = remainder["problem"]
        try:
            converter.apply(loader._borrow("salvage").with_devices(settings, kept), False)
            loader.require_room(_ROOM_TO_TELL_BYTES)
            return
        except MemoryError:
            if not kept:
                raise
            site.make_room()


def _salvage(raw: object, chip: str) -> "Found | None":
    if not raw:
        return None
    try:
        found = loader._borrow("salvage").salvage(raw, chip)
    except MemoryError:
        return None
    if not found or not found[1]["left_out"]:
        return None
    return found[0], found[1]["problem"], found[1]


def _keep_copy() -> None:
    """New settings replace both other copies, perhaps from a program that knows of no loss."""
    store.copy(store.FILE if store.parse(store.FILE)[0] else store.BACKUP, store.REFUSED)
