"""What a driver is. Each is a folder here with three modules; docs/drivers.md walks through one.

options.py    its settings        registers.py   its map        driver.py   its wire protocol
"""

from rtubridge.modbus import ILLEGAL_FUNCTION

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import Any, TypeVar

    from rtubridge._demand import Demand
    from rtubridge._types import DeviceOptions, Json
    from rtubridge.modbus.image import Image

    _Result = TypeVar("_Result")
    # Yield a Request to get its reply (empty if none came), or None to let the Modbus line in.
    Talk = Generator["Request | None", bytes, _Result]


class Request:
    """A frame to send, how to know that its reply is over, and what that reply is known by.

    is_complete: asked of the bytes so far whenever the line pauses.
    linger_ms:   how long to listen on after a complete reply.
    mirrored:    the reply may equal the request, so a copy of it is not taken for an echo.
    tag:         what the reply says of its request, such as the address. Replies to requests with
                 different tags cannot be confused. Without one, any reply might be this one's.
    is_answer:   whether bytes are an answer to this request, and nothing else. Without it, a late
                 reply is not recognised, and the whole time in which it could come is waited out.
    subject:     what is asked, where several frames ask the same. By default it is the frame.

    An empty frame sends nothing, and gets the bytes that have come since the last such request.
    """

    asked_ms = 0  # once answered: the reply is no older than this tick
    is_answered = False
    late_reply = b""  # one that came after the timeout
    _reply_bytes = 0  # if known: a reply of this size is judged without waiting for a pause
    _spent_ms = 0  # after an empty frame: the time in which those bytes came

    def __init__(
        self,
        frame: bytes,
        is_complete: "Callable[[bytes], bool]",
        linger_ms: int = 0,
        mirrored: bool = False,
        tag: "bytes | None" = None,
        is_answer: "Callable[[bytes], bool] | None" = None,
        subject: bytes = b"",
    ) -> None:
        self.frame = frame
        self.is_complete = is_complete
        self.linger_ms = linger_ms
        self.mirrored = mirrored
        self.tag = tag
        self.is_answer = is_answer
        self.subject = subject or bytes(frame)


class Driver:
    """A wire protocol. It does no I/O and reads no clock: the bus does both for it."""

    POLL_MS = 1000  # from the start of one poll to the start of the next
    TIMEOUT_MS = 500  # for a reply to begin
    TAIL_MS = 100  # for the next byte of a reply that has begun
    SETTLE_MS = 0  # silence after a failed exchange, for a device that needs to recover
    SETS_BY_NAME = True  # if not, the board forgets the names of its fields

    _LISTENS = False  # the device talks unasked: it is polled without pause, so no byte is lost
    _ASKS_AGAIN = False  # a poll's request that may have come too soon can safely be repeated
    _WHOLE_WHEN_ALONE = True  # with the line to itself, `poll` is used and never `_read_part`

    _demand: "Demand | None" = None
    has_accepted = is_reading_back = False  # of the write in hand
    oldest_ms: "int | None" = None  # if it serves a reading from before this poll: its `asked_ms`
    _reply_room = 0  # a longer reply, in bytes, could make a write miss its deadline; 0: any

    def __init__(self, image: "Image", options: "DeviceOptions", peers: "list[Any]") -> None:
        """`peers` will hold every driver on the line, this one too."""
        self.image = image
        self.options = options
        self.peers = peers
        self.rejected = 0

    def poll(self) -> "Talk[bool]":
        """Reads the device and publishes the image. Returns whether it gave a good reading."""
        raise NotImplementedError

    def write(self, function: int, address: int, values: "list[int]") -> "Talk[int]":
        """Passes on a write that fits the map. Returns 0 or an exception code."""
        yield None
        return ILLEGAL_FUNCTION

    def on_offline(self) -> None:
        """Called after each missed poll from the third running, and when its values are too old."""

    def reject(self, counter: int) -> bool:
        """Counts the last reply as CHECKSUM_ERRORS or BAD_REPLIES. Returns False, for `poll`."""
        self.rejected = counter
        return False

    def read_back(self, is_accepted: bool) -> None:
        """What is left of `write` only reads. `is_accepted`: the device has acknowledged it."""
        self.is_reading_back = True
        self.has_accepted = is_accepted

    def _divide(self) -> "list[int]":
        """A mask of image words for each part that can be read by itself; none if there is one."""
        return []

    def _read_part(self, index: int, wanted: int) -> "Talk[bool]":
        """As `poll`, for one part. If `wanted` is not 0, those words of it will do."""
        raise NotImplementedError

    def _mark(self, index: int, words: int = -1) -> None:
        """These words of a part have just been read."""
        if self._demand:
            self._demand.note_read(index, words)

    def _words(self, table: int, address: int, count: int) -> int:
        """The mask of a run of registers: bit n stands for word n of the image."""
        return ((1 << count) - 1) << (self.image.layout.offset(table, address, count) >> 1)

    def _facts(self) -> "Json":
        """What it has learned of the device, for `diag`."""
        return {}
