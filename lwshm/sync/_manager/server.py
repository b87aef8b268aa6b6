"""The original's server, but each of its threads knows its caller, and what that has not read."""

from multiprocessing import managers
from typing import Any

from . import queues
from .callers import Caller, serving
from .proxies import QUEUE_CALLS

_original_serve_client = managers.Server.serve_client


class _Line:
    """A client's connection, as the original's loop sees it."""

    def __init__(self, connection: Any, caller: Caller, objects: dict[str, Any]) -> None:
        self._connection, self._caller, self._objects = connection, caller, objects

    def recv(self) -> Any:
        try:
            identity, method, arguments, options = self._connection.recv()
        except ConnectionResetError:  # the kernel's word that it was closed with bytes unread
            self._undo()
            raise EOFError from None
        finally:
            self._caller.undo = None
        if method in queues.CALLS:
            thing, exposed, *_ = self._objects.get(identity, (None, ()))
            if method in exposed and queues.is_plain(thing):
                return QUEUE_CALLS, method, (thing, *arguments), options
        return identity, method, arguments, options

    def send(self, reply: object) -> None:
        try:
            self._connection.send(reply)
        except ConnectionError:
            self._undo()
            raise

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def _undo(self) -> None:
        undo, self._caller.undo = self._caller.undo, None
        if undo is not None:
            undo()


def serve_client(self: Any, conn: Any) -> None:
    self.id_to_obj[QUEUE_CALLS] = queues, {*queues.CALLS, "leave"}, None
    serving.caller = caller = Caller(conn)
    try:
        _original_serve_client(self, _Line(conn, caller, self.id_to_obj))  # type: ignore[arg-type]
    finally:
        caller.has_left = True


class Server(managers.Server):
    serve_client = serve_client
