"""Simulated instruments on loopback sockets and ptys, each in a thread of this process."""

import os
import select
import socket
import sys
import threading
from contextlib import suppress
from typing import Protocol

from instruments.sim.world import World


class Device(Protocol):
    world: World

    def connect(self) -> None: ...

    def receive(self, data: bytes) -> bytes: ...


class Server(Protocol):
    resource: str

    def close(self) -> None:
        """Pull the cable."""


class SocketServer:
    """A raw socket that, like the real ones, serves one client at a time: a new one displaces the last."""

    def __init__(self, device: Device, serial: bool = False) -> None:
        self._device = device
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._wake, self._woken = socket.socketpair()
        self.port: int = self._listener.getsockname()[1]
        self.resource = f"socket://127.0.0.1:{self.port}" if serial else f"TCPIP::127.0.0.1::{self.port}::SOCKET"
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._wake.close()
        if threading.current_thread() is not self._thread:
            self._thread.join(5)

    def _serve(self) -> None:
        clients: list[socket.socket] = []
        with self._listener, self._woken:
            while self._woken not in (ready := select.select([*clients, self._listener, self._woken], [], [])[0]):
                if clients and clients[0] in ready:  # first, so that a client's last words are heard
                    if not self._answer(clients[0]):
                        clients.pop().close()
                else:
                    if clients:
                        clients.pop().close()
                    clients.append(self._listener.accept()[0])
                    clients[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    clients[0].settimeout(10)
                    self._device.connect()
        for client in clients:
            client.close()

    def _answer(self, client: socket.socket) -> bool:
        with suppress(OSError):
            data = client.recv(65536)
            with self._device.world.lock:
                reply = self._device.receive(data)
            client.sendall(reply)
            return bool(data)
        return False


class PtyServer:
    """A serial port."""

    def __init__(self, device: Device) -> None:
        if sys.platform == "win32":
            raise OSError("no ptys")
        import tty

        self._device = device
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)  # else the device would hear its own output
        self.resource = os.ttyname(self._slave)
        self._wake, self._woken = socket.socketpair()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._wake.close()
        if threading.current_thread() is not self._thread:
            self._thread.join(5)

    def _serve(self) -> None:
        with self._woken:
            while self._woken.fileno() not in select.select([self._master, self._woken.fileno()], [], [])[0]:
                data = os.read(self._master, 4096)
                with self._device.world.lock:
                    reply = self._device.receive(data)
                os.write(self._master, reply)
        os.close(self._master)
        os.close(self._slave)


def serve_serial(device: Device) -> Server:
    """On a pty, or where the system has none, on a socket that pyserial opens as a port."""
    try:
        return PtyServer(device)
    except OSError:
        return SocketServer(device, serial=True)
