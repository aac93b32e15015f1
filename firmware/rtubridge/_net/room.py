"""Shares an ESP32's RAM between MicroPython's heap and the network.

The heap grows by taking the chip's largest free block, and gives back none that is in use. So the
radio starts before the devices are built, and only a restart can undo the claim of either.
"""

import _thread
import gc
import time

from micropython import const

import rtubridge_boot
from rtubridge import loader
from rtubridge._esp32_heap import growth_bytes, outside_bytes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from rtubridge._site import Site

_SHARE_BYTES = const(20 * 1024)  # for DHCP, sockets and packets, beyond what the radio starts with
_STARVED_BYTES = const(4096)
_CONSOLE_BYTES = const(20 * 1024)
_PLENTY_BYTES = const(512 * 1024)  # there is PSRAM
_LINK_WORDS = const(128)
_THREAD_END_MS = const(50)
_STARVED_LOOKS = const(2)  # the reply to the new settings has left by then
_SETTLING_LOOKS = const(20)
_MAKING_ROOM = "making room for Wi-Fi"
_NO_ROOM = "too little memory for Wi-Fi"

_anchor: "list[None] | None" = None  # an empty area of the heap would be given back


class Room:
    def __init__(self, site: "Site", network: "Any") -> None:
        self.is_given_up = _was_given_up()
        self._site = site
        self._is_starting = not site.settings
        self._settled: object = None  # the settings with which the network has had its share
        self._starved_looks = self._good_looks = 0
        self._has_share = not self.is_given_up and _start_radio(network)

    def look(self) -> None:
        """Restarts the board where that makes room. The serial side and the console come first."""
        settings = self._site.settings
        if self._is_starting:
            self._is_starting, self._settled = False, settings
            if not self._has_share or _heap_room_bytes() < _CONSOLE_BYTES:
                give_up(self._site)
        if self._has_share and outside_bytes() >= _STARVED_BYTES:
            self._starved_looks = 0
            self._good_looks += settings is not self._settled
            if self._good_looks >= _SETTLING_LOOKS:
                self._good_looks, self._settled = 0, settings
            return
        if self._site.trial_ms:
            return  # a restart now would undo the new settings
        self._starved_looks += 1
        if self._starved_looks >= _STARVED_LOOKS and settings is not self._settled:
            rtubridge_boot._restart(_MAKING_ROOM)

    def problem(self) -> str:
        remedy = "; use a board with PSRAM"
        if self.is_given_up:
            return "there is too little memory for Wi-Fi beside these devices" + remedy
        if self._starved_looks >= _STARVED_LOOKS:
            return "the network is short of memory until the next restart" + remedy
        return ""


def give_up(site: "Site") -> None:
    """Restarts the board without its radio, unless that has been done."""
    if not _was_given_up():
        if site.trial_ms:
            loader._borrow("recovery").renew_trial()
        rtubridge_boot._restart(_NO_ROOM)


def _was_given_up() -> bool:
    return rtubridge_boot.prepare().restart_cause == _NO_ROOM


def _start_radio(network: "Any") -> bool:
    """Returns whether there was room for it, and for the network's share."""
    try:
        network.WLAN(network.STA_IF).active(True)
        if not _anchor and growth_bytes() < _PLENTY_BYTES:
            _grow_heap_around_share()
    except (OSError, RuntimeError, MemoryError):
        return False
    return True


def _grow_heap_around_share() -> None:
    """A waiting thread's stack is the one thing of a chosen size that lies outside the heap."""
    global _anchor
    lock = _thread.allocate_lock()
    with lock:
        usual_bytes = _thread.stack_size(_SHARE_BYTES)
        try:
            _thread.start_new_thread(lock.acquire, ())
        finally:
            _thread.stack_size(usual_bytes)
        half_bytes = growth_bytes() // 2
        chain: object = None
        while growth_bytes() > half_bytes:
            chain = [chain] * _LINK_WORDS
        _anchor = [None] * _LINK_WORDS
    time.sleep_ms(_THREAD_END_MS)  # type: ignore[attr-defined]


def _heap_room_bytes() -> int:
    """What the heap has free or can grow by, without taking the share."""
    gc.collect()
    free_bytes: int = gc.mem_free()  # type: ignore[attr-defined]
    return free_bytes - min(_SHARE_BYTES, growth_bytes())
