"""One run of a transaction: its handle, its numbered steps, and how it ends."""

from contextlib import suppress
from typing import Any

from ._errors import (
    Aborted,
    CairnError,
    Conflict,
    Interrupted,
    OutcomeUnknown,
    code_of,
    may_pass,
    split_error,
)
from ._link import Link
from ._retry import Backoff


def _fatal(error: BaseException) -> Aborted | None:
    """What an error before COMMIT means for the attempt. None if only the command failed."""
    code, detail = split_error(error)
    if code == "CONFLICT":
        return Conflict(detail)
    if code == "TXNUNKNOWN" or may_pass(error):
        return Interrupted(detail)
    if code == "TXNEXPIRED":
        return Aborted(f"{code} {detail}")
    return None


class Attempt:
    """Callers hold `turn` around step() and commit(), since a pool does not keep their order."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.turn = link.new_lock()
        # Once set, nothing more is sent but ROLLBACK, even if the caller swallows the error: the
        # server would commit a step whose answer the caller never saw.
        self.failure: CairnError | None = None
        self._handle: Any = None
        self._steps = 0

    @property
    def may_retry(self) -> bool:
        return isinstance(self.failure, (Conflict, Interrupted))

    def fail(self, failure: CairnError) -> CairnError:
        """Records the first failure, and returns it."""
        self.failure = self.failure or failure
        return self.failure

    async def start(self, idle_timeout: int | None) -> None:
        expiry = () if idle_timeout is None else ("EX", idle_timeout)
        route = () if self.link.key is None else ("FOR", self.link.key)
        self._handle = await self.send("TXN", "START", *route, *expiry)

    async def step(self, kind: str, *words: Any, is_binary: bool = False) -> Any:
        self._steps += 1
        return await self.send("TXN", kind, self._handle, self._steps, *words, is_binary=is_binary)

    async def send(self, *words: Any, is_binary: bool = False) -> Any:
        """Sends a request on which the attempt depends."""
        if self.failure:
            raise self.failure
        try:
            return await self.link.send(*words, is_binary=is_binary)
        except BaseException as error:
            if failure := _fatal(error):
                raise self.fail(failure) from error
            if not code_of(error):
                self.fail(Aborted(f"a command was left without an answer by {error!r}"))
            raise

    async def rollback(self) -> None:
        """Only frees the server's memory early: a handle that is never committed expires."""
        self.fail(Aborted("the transaction was rolled back"))
        if self._handle is not None:
            with suppress(Exception):
                await self.link.send("TXN", "ROLLBACK", self._handle)

    async def commit(self) -> list[Any] | None:
        """Returns the deferred commands' replies, or None if it committed and they are lost."""
        if self.failure:
            raise self.failure
        try:
            return await self._commit_until_answered()
        except CairnError as verdict:
            self._handle = None  # settled or beyond reach, so no ROLLBACK follows
            self.fail(verdict)
            raise

    async def _commit_until_answered(self) -> list[Any] | None:
        backoff = Backoff(self.link.retry, self.link.sleep)
        while True:
            try:
                return await self._ask_to_commit()
            except Aborted:
                raise
            except Exception as error:
                if code_of(error) == "TXNCOMMITTED":
                    return None
                if code_of(error) == "TXNUNKNOWN" or not await backoff.wait():
                    raise OutcomeUnknown(f"COMMIT may have been applied: {error}") from error

    async def _ask_to_commit(self) -> list[Any]:
        """Raises Aborted if the server says so, and otherwise passes redis-py's error on."""
        try:
            return list(await self.link.send("TXN", "COMMIT", self._handle, self._steps))
        except Exception as error:
            code, detail = split_error(error)
            if code in ("TXNCOMMITTED", "TXNUNKNOWN") or may_pass(error):
                raise
            if code == "CONFLICT":
                raise Conflict(detail) from error
            if code not in ("EXECABORT", "TXNEXPIRED"):
                # This error may answer a second copy of a COMMIT that took effect. ROLLBACK
                # succeeds only if none did.
                await self.link.send("TXN", "ROLLBACK", self._handle)
            raise Aborted(f"{code} {detail}") from error
