"""A transaction's levels, and the loop that runs it until it commits."""

import re
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from redis.client import EMPTY_RESPONSE
from redis.exceptions import ExecAbortError, NoScriptError, ResponseError

from ._attempt import Attempt
from ._deferred import Deferred
from ._errors import Aborted, ReplyLost, UsageError, split_error
from ._link import Link, Request
from ._retry import Backoff

T = TypeVar("T")

# How EXECABORT names the deferred command that failed, and its error.
_DEFERRED_FAILURE = re.compile(r"'([^']+)',? failed with (\S+) ?(.*)", re.DOTALL)


class Level:
    """The transaction itself, or a level nested in it. Only the innermost may be used."""

    def __init__(self, attempt: Attempt, parent: "Level | None" = None) -> None:
        self._attempt = attempt
        self.link = attempt.link
        self._parent = parent
        self._deferred: list[Deferred] = []
        self._has_child = False
        self.is_closed = False

    def _check_usable(self) -> None:
        if self.is_closed:
            raise UsageError("this transaction or level has ended")
        if self._has_child:
            raise UsageError("a nested level is open: use it, or wait until it has ended")

    async def run(self, request: Request) -> Any:
        self._check_usable()
        # redis-py sends mget() with no keys and ignores the error, which would spoil the level.
        if EMPTY_RESPONSE in request.options:
            return request.options[EMPTY_RESPONSE]
        async with self._attempt.turn:
            reply = await self._step("DO", request)
        return self.link.parse(request, reply)

    async def defer(self, request: Request) -> Any:
        self._check_usable()
        if request.args[0] == "SCRIPT LOAD":  # a Script needs the digest at once
            return await self.run(request)
        async with self._attempt.turn:
            await self._step("DEFER", request)
            self._deferred.append(Deferred(request))
            return self._deferred[-1]

    async def _step(self, kind: str, request: Request) -> Any:
        # A Script loads itself after NOSCRIPT, which in a step would spoil the level. Scripts are
        # not data, so they are looked up and loaded outside the transaction.
        if request.args[0] == "SCRIPT LOAD":
            return await self._attempt.send(*request.words)
        if request.args[0] in ("EVALSHA", "EVALSHA_RO"):
            if await self._attempt.send("SCRIPT", "EXISTS", request.args[1]) != [1]:
                raise NoScriptError("No matching script. Please use EVAL.")
        try:
            return await self._attempt.step(kind, *request.words, is_binary=request.is_binary)
        except ResponseError as error:
            if request.is_procedure:
                raise self.link.procedure_error(*split_error(error)) from error
            raise

    async def open_nested(self) -> "Level":
        self._check_usable()
        self._has_child = True
        try:
            async with self._attempt.turn:
                await self._attempt.step("DO", "TXN", "BEGIN")
        except BaseException:
            self._has_child = False
            raise
        return Level(self._attempt, self)

    @asynccontextmanager
    async def _closing(self) -> AsyncIterator[None]:
        self.is_closed = True
        if self._has_child:
            self._attempt.fail(UsageError("a level ended while one nested in it was open"))
        try:
            async with self._attempt.turn:
                yield
        finally:
            if self._parent:
                self._parent._has_child = False

    async def commit_nested(self) -> None:
        assert self._parent
        async with self._closing():
            try:
                await self._attempt.step("DO", "TXN", "COMMIT")
            except ExecAbortError as error:
                raise Aborted(f"EXECABORT {error}") from error
            self._parent._deferred += self._deferred

    async def rollback_nested(self) -> None:
        # The caller's exception matters more. If this step fails, so will the transaction.
        with suppress(Exception):
            async with self._closing():
                await self._attempt.step("DO", "TXN", "ROLLBACK")

    async def commit(self) -> None:
        async with self._closing():
            try:
                replies = await self._attempt.commit()
            except Aborted as error:
                self._raise_if_procedure_failed(error)
                raise
        for index, deferred in enumerate(self._deferred):
            deferred.resolve(partial(self._deferred_reply, replies, index))

    def _raise_if_procedure_failed(self, error: Aborted) -> None:
        names = {d.request.args[0].lower() for d in self._deferred if d.request.is_procedure}
        failed = _DEFERRED_FAILURE.search(str(error))
        if failed and failed[1].lower() in names:
            raise self.link.procedure_error(failed[2], failed[3]) from error

    def _deferred_reply(self, replies: list[Any] | None, index: int) -> Any:
        if replies is None:
            raise ReplyLost("the transaction committed, but its replies are not available")
        return self.link.parse(self._deferred[index].request, replies[index])


async def transact(
    link: Link, body: Callable[[Level], Awaitable[T]], key: Any, idle_timeout: int | None = None
) -> T:
    backoff = Backoff(link.retry, link.sleep)
    while True:
        attempt = Attempt(link.for_key(key))
        level = Level(attempt)
        try:
            await attempt.start(idle_timeout)
            result = await body(level)
            await level.commit()
            return result
        except BaseException as error:
            level.is_closed = True
            await attempt.rollback()
            # The attempt decides, not the error: the body may have wrapped a Conflict in its own.
            if not (isinstance(error, Exception) and attempt.may_retry and await backoff.wait()):
                raise


async def call_procedure(link: Link, request: Request, key: Any) -> Any:
    """A handle makes the call safe to resend, and deferring it keeps it free of conflicts."""
    if key is None and len(request.args) > 1:
        key = request.args[1]
    deferred = await transact(link, lambda level: level.defer(request), key)
    return deferred.result()
