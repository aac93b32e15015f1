"""The Modbus TCP server. Clients take turns, one request in a step, and nothing here waits.

A client is read only when it has no request in hand and no reply unsent. So one that floods, or
never reads, fills its own TCP window and nothing else.
"""

from select import POLLIN, POLLOUT

from micropython import const

from rtubridge import counters
from rtubridge._net import answers, sockets
from rtubridge._net.client import PEER_BYTES, Client
from rtubridge._net.listener import RETRY_MS, Listener
from rtubridge._net.mbap import BROKEN, HEADER_BYTES
from rtubridge.clock import ticks_diff, ticks_ms
from rtubridge.native import bump

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge._site import Site
    from rtubridge._types import Json, Steps
    from rtubridge.capture import Capture

# A stock ESP32 image has ten sockets: these, the listener, and a newcomer that evicts another.
MAX_CLIENTS = 8 if sockets.ON_BOARD else 32
STALL_MS = const(10_000)  # a reply that cannot be sent for this long ends its connection
_WRITE_MS = const(5)


def start(table: "Json", site: "Site", capture: "Capture") -> "Server":
    return Server(table, site, capture)


class Server:
    def __init__(self, table: "Json", site: "Site", capture: "Capture") -> None:
        self._capture = capture
        self._answers = answers.Answers(site, table["allow_writes"])
        self._watch = sockets.Watch()
        self._listener = Listener(table, self._watch)
        self._clients: list[Client] = []
        self._by_idleness: list[Client] = []  # the one that asked longest ago is first
        self._by_key: dict[object, Client] = {}

    def run(self) -> "Steps":
        clients, listener = self._clients, self._listener
        while True:
            has_caller = self._poll()
            sleep_ms = RETRY_MS
            index = len(clients)
            while index:  # backwards, as a client may leave
                index -= 1
                client = clients[index]
                if client.events or client.is_due:
                    wait_ms = self._serve(client)
                    if not wait_ms:
                        yield 0
                    sleep_ms = wait_ms if wait_ms < sleep_ms else sleep_ms
            if has_caller:
                self._admit()
                yield 0
            elif not listener.sock:
                listener.retry()
            if sleep_ms:
                yield sleep_ms

    def status(self) -> "Json":
        return {
            "address": self._listener.address(),
            "problem": self._listener.problem or None,
            "clients": len(self._clients),
            "max_clients": MAX_CLIENTS,
            "allow_writes": self._answers.allow_writes,
        }

    def counters(self, clear: bool) -> "Json":
        found: Json = counters.named(answers.NAMES, self._answers.counts)
        found["last_not_allowed"] = self._listener.last_not_allowed
        if clear:
            counters.clear(self._answers.counts)
            counters.clear(self._answers.line_counts)
            self._listener.last_not_allowed = None
        return found

    def close(self) -> None:
        self._listener.close()
        while self._clients:
            self._drop(self._clients[-1])

    def _poll(self) -> bool:
        """Notes each client's events, and returns whether another wants to connect."""
        has_caller = False
        try:
            for key, events in self._watch.ready():
                client = self._by_key.get(key)
                if client:
                    client.events = events
                else:
                    has_caller = True
        except OSError:
            pass  # an ESP32's select fails when its network is short of memory
        return has_caller

    def _serve(self, client: Client) -> int:
        """Does one thing. Returns 0, or the milliseconds that can pass if there was none to do."""
        events, client.events = client.events, 0
        if client.write:
            if client.write.is_settled():
                write, client.write = client.write, None
                self._reply(client, self._answers.conclude(write, client.reply_message))
            elif events:  # none is awaited, so the connection is broken
                self._drop(client)
            else:
                return _WRITE_MS
        elif client.reply_size:
            if not 0 <= ticks_diff(ticks_ms(), client.replied_ms) < STALL_MS:
                self._drop(client, answers.STALLED)
            elif events:
                self._send(client)
            else:
                return RETRY_MS
        else:
            self._take_request(client)
        return 0

    def _take_request(self, client: Client) -> None:
        inbox = client.inbox
        if not client.is_due:
            heard = sockets.receive(client.sock, inbox.room())
            if heard == 0:
                self._drop(client)
                return
            inbox.length += heard or 0
        size = inbox.find()
        if size == BROKEN:
            bump(self._answers.line_counts, counters.BAD_FRAMES, 1)
            self._drop(client, answers.BAD_HEADERS, inbox.length)
        elif size:
            self._answer(client, size)

    def _answer(self, client: Client, size: int) -> None:
        if self._by_idleness[-1] is not client:
            self._by_idleness.remove(client)
            self._by_idleness.append(client)
        self._capture.record(answers.REQUEST, client.heard, PEER_BYTES + HEADER_BYTES + size)
        client.asked_unit = client.inbox.message[0]
        outcome = self._answers.begin(client.inbox.message, size, client.reply_message)
        if isinstance(outcome, int):
            self._reply(client, outcome)
        else:
            client.write = outcome
            self._await(client, 0, True)

    def _reply(self, client: Client, size: int) -> None:
        inbox, message = client.inbox, client.reply_message
        if message[1] & 0x80:
            self._answers.count_exception(message)
        message[0] = client.asked_unit
        client.reply_size = inbox.head_reply(client.reply, size)
        client.sent = 0
        inbox.consume(inbox.find())
        self._capture.record(answers.REPLY, client.said, PEER_BYTES + client.reply_size)
        self._send(client)

    def _send(self, client: Client) -> None:
        taken = sockets.send(client.sock, client.reply, client.sent, client.reply_size)
        if taken < 0:
            self._drop(client)
            return
        client.sent += taken
        if client.sent == client.reply_size:
            client.reply_size = 0
            self._await(client, POLLIN, client.inbox.find() != 0)
        elif client.awaited != POLLOUT:
            client.replied_ms = ticks_ms()
            self._await(client, POLLOUT, True)

    def _await(self, client: Client, events: int, is_due: bool) -> None:
        client.is_due = is_due
        if events != client.awaited:
            client.awaited = events
            self._watch.set(client.sock, events)

    def _admit(self) -> None:
        caller = self._listener.accept()
        if not caller:
            return
        sock, peer = caller
        if not self._listener.allows(peer):
            sockets.close(sock)
            self._note(answers.NOT_ALLOWED, peer, 0)
            return
        if len(self._clients) == MAX_CLIENTS:
            idle = [each for each in self._by_idleness if not each.write] or self._by_idleness
            self._drop(idle[0], answers.EVICTED)
        try:
            client = Client(sock, peer)
        except MemoryError:
            sockets.close(sock)
            return
        self._watch.set(sock, POLLIN)
        self._by_key[self._watch.key(sock)] = client
        self._clients.append(client)
        self._by_idleness.append(client)
        self._note(answers.CONNECTIONS, peer, 0)

    def _drop(self, client: Client, reason: "int | None" = None, shown_bytes: int = 0) -> None:
        del self._by_key[self._watch.key(client.sock)]
        self._clients.remove(client)
        self._by_idleness.remove(client)
        self._watch.close(client.sock)
        if client.write:
            bump(client.write.unit.counts, counters.UNANSWERED, 1)
        if reason is None:
            self._capture.record(answers.CLOSED, client.heard, PEER_BYTES)
        else:
            self._note(reason, client.heard, shown_bytes)

    def _note(self, counter: int, record: "bytes | bytearray", frame_bytes: int) -> None:
        bump(self._answers.counts, counter, 1)
        self._capture.record(answers.FIRST_EVENT + counter, record, PEER_BYTES + frame_bytes)
