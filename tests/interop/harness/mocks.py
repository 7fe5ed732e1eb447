"""Servers on loopback that misbehave in ways that no real one here can be set to."""

import socket
import struct
import threading
import time
from collections import deque
from contextlib import suppress
from typing import BinaryIO


class NameServer:
    """Answers every A query with 127.0.0.1 (RFC 1035), or with `silent` answers nothing."""

    def __init__(self, address: str, silent: bool = False) -> None:
        self.queries = 0
        self._silent = silent
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((address, 53))
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        with suppress(OSError):
            while True:
                query, client = self._socket.recvfrom(512)
                self.queries += 1
                if not self._silent:
                    self._socket.sendto(self._answer(query), client)

    @staticmethod
    def _answer(query: bytes) -> bytes:
        question = query[12 : query.index(0, 12) + 5]
        is_a = question[-4:-2] == b"\0\1"
        header = query[:2] + struct.pack(">5H", 0x8180, 1, is_a, 0, 0)
        record = struct.pack(">3HIH4B", 0xC00C, 1, 1, 60, 4, 127, 0, 0, 1)
        return header + question + (record if is_a else b"")

    def close(self) -> None:
        self._socket.close()


class RateLimitedBroker:
    """MQTT 3.1.1 for one client at a time. Beyond its limit, a publish gets no answer."""

    def __init__(self, per_second: int) -> None:
        self.accepted: list[tuple[str, str]] = []
        self.discarded = 0
        self._recent: deque[float] = deque(maxlen=per_second)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        with suppress(OSError):
            while True:
                connection = self._listener.accept()[0]
                with connection, connection.makefile("rb") as stream, suppress(OSError, IndexError):
                    while True:
                        connection.sendall(self._answer(*self._read_packet(stream)))

    @staticmethod
    def _read_packet(stream: BinaryIO) -> tuple[int, bytes]:
        """The packet's type and body. Raises IndexError at the end of the stream."""
        kind, length = stream.read(1)[0] >> 4, 0
        for shift in range(0, 28, 7):
            byte = stream.read(1)[0]
            length |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return kind, stream.read(length)

    def _answer(self, kind: int, body: bytes) -> bytes:
        connect, publish, ping = 1, 3, 12
        if kind != publish:
            return {connect: b"\x20\2\0\0", ping: b"\xd0\0"}.get(kind, b"")
        now = time.monotonic()
        if len(self._recent) == self._recent.maxlen and now - self._recent[0] < 1:
            self.discarded += 1
            return b""
        self._recent.append(now)
        topic_end = 2 + int.from_bytes(body[:2], "big")
        self.accepted.append((body[2:topic_end].decode(), body[topic_end + 2 :].decode()))
        return b"\x40\2" + body[topic_end : topic_end + 2]

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
