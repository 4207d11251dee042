"""Requests to a named scope."""

from typing import Any

from ._errors import Conflict, NoScope, OutcomeUnknown, is_connection_loss, split_error
from ._link import Link, Request


class NamedScope:
    """A scope has no step numbers to expose a repeat, so each request is sent at most once."""

    def __init__(self, link: Link, name: str) -> None:
        self.link = link.for_key(name)
        self._name = name
        # The server lets one connection at a time into a scope.
        self._turn = link.new_lock()

    async def create(self, strict: bool, idle_timeout: int | None) -> None:
        isolation = ("STRICT",) if strict else ()
        expiry = () if idle_timeout is None else ("EX", idle_timeout)
        await self.send("CREATE", *isolation, *expiry)

    async def run(self, request: Request) -> Any:
        try:
            reply = await self.send("DO", *request.words, is_binary=request.is_binary)
        except Exception as error:
            code, detail = split_error(error)
            if code and request.is_procedure:
                raise self.link.procedure_error(code, detail) from error
            raise
        return self.link.parse(request, reply)

    async def send(self, verb: str, *words: Any, is_binary: bool = False) -> Any:
        try:
            async with self._turn:
                return await self.link.send_once(
                    "SCOPE", verb, self._name, *words, is_binary=is_binary
                )
        except Exception as error:
            code, detail = split_error(error)
            if code == "CONFLICT":
                raise Conflict(detail) from error
            if code == "NOSCOPE":
                raise NoScope(detail) from error
            if is_connection_loss(error):
                raise OutcomeUnknown(f"SCOPE {verb} may have been applied: {error}") from error
            raise
