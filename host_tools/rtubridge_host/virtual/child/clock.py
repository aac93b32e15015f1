"""The virtual board's `rtubridge.clock`: a board's ticks, which go on while the computer sleeps.

The system's monotonic clock stands still then, so last night's values would pass for new ones.
These ticks follow the time of day instead, but not when that is set.
"""

import time

_MASK = (1 << 30) - 1
_HALF = 1 << 29
_JUMP_US = 250_000
# A longer pause counts as this long, or a stamp from before it could wrap into the future.
_MAX_PAUSE_IN_MS_TICKS_US = 24 * 3600 * 1_000_000
_MAX_PAUSE_IN_US_TICKS_US = 240 * 1_000_000
_UPTIME = "/proc/uptime"  # it counts sleep, and cannot be set


def _uptime_us() -> "int | None":
    try:
        with open(_UPTIME) as file:
            return int(file.read().split()[0].replace(".", "")) * 10_000
    except (OSError, ValueError, IndexError):
        return None


_elapsed_us = _uptime_us() or 0
_time_of_day_us = time.time_ns() // 1000
_ms_ticks_lag_us = _us_ticks_lag_us = 0


def _advance() -> int:
    global _elapsed_us, _time_of_day_us
    now_us = time.time_ns() // 1000
    step_us = now_us - _time_of_day_us
    _time_of_day_us = now_us
    _elapsed_us += step_us if 0 <= step_us < _JUMP_US else _measure_pause(step_us)
    return _elapsed_us


def _measure_pause(step_us: int) -> int:
    """Without an uptime, a clock that is set forward counts as a pause, which is the safe side."""
    global _ms_ticks_lag_us, _us_ticks_lag_us
    uptime_us = _uptime_us()
    pause_us = max(0, step_us if uptime_us is None else uptime_us - _elapsed_us)
    _ms_ticks_lag_us += max(0, pause_us - _MAX_PAUSE_IN_MS_TICKS_US)
    _us_ticks_lag_us += max(0, pause_us - _MAX_PAUSE_IN_US_TICKS_US)
    return pause_us


def ticks_us() -> int:
    return (_advance() - _us_ticks_lag_us) & _MASK


def ticks_ms() -> int:
    return (_advance() - _ms_ticks_lag_us) // 1000 & _MASK


def ticks_add(ticks: int, delta: int) -> int:
    return (ticks + delta) & _MASK


def ticks_diff(later: int, earlier: int) -> int:
    return ((later - earlier + _HALF) & _MASK) - _HALF


def sleep_us(duration_us: int) -> None:
    time.sleep(duration_us / 1e6)


sleep_us = getattr(time, "sleep_us", sleep_us)  # MicroPython's `sleep` rounds to milliseconds
