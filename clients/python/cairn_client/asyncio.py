"""Cairn for redis.asyncio.Redis."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from redis.asyncio import Redis
from redis.asyncio.cluster import RedisCluster
from redis.client import NEVER_DECODE
from redis.commands.core import AsyncCoreCommands

from ._cluster import ClusterLink
from ._errors import ProcedureError
from ._link import Link, Request
from ._namespaces import Namespaces
from ._retry import Retry
from ._scope import NamedScope
from ._transaction import Level, call_procedure, transact

__all__ = ["Cairn", "Scope", "Transaction"]

T = TypeVar("T")


class _AsyncLink(Link):
    async def send(self, *words: Any, is_binary: bool = False) -> Any:
        options: dict[str, Any] = {NEVER_DECODE: []} if is_binary else {}
        return await self.client.execute_command(*words, **options)

    async def send_once(self, *words: Any, is_binary: bool = False) -> Any:
        async with self.client.client() as borrowed:
            await borrowed.connection.send_command(*words)
            return await borrowed.connection.read_response(disable_decoding=is_binary)

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    def new_lock(self) -> Any:
        return asyncio.Lock()


class _AsyncClusterLink(ClusterLink, _AsyncLink):
    async def _find_server(self) -> Any:
        await self.client.initialize()
        return self.client.get_node_from_key(self.key)

    async def _learn_slots(self) -> None:
        await self.client.nodes_manager.initialize()

    async def _send_to(self, server: Any, words: tuple[Any, ...], is_binary: bool) -> Any:
        return await server.execute_command(*words, **({NEVER_DECODE: []} if is_binary else {}))


class Commands(AsyncCoreCommands, Namespaces):  # type: ignore[misc]  # redis-py's own bases clash
    """redis-py's command methods, which all end in execute_command."""

    _event_dispatcher: Any = None  # redis-py's types ask for it, though no command uses it

    def __init__(self, link: Link, run: Callable[[Request], Awaitable[Any]]) -> None:
        self._link = link
        self._run = run
        self.connection_pool = link.pool

    async def execute_command(self, *args: Any, **options: Any) -> Any:
        return await self._run(Request(args, options))

    async def procedure(self, name: str, *args: Any) -> Any:
        """Calls a procedure. Its errors are raised as ProcedureError."""
        return await self._run(Request((name, *args), is_procedure=True))


class Transaction(Commands):
    """Commands answer at once. Those of `deferred` run at commit, and return a Deferred.

    Concurrent commands, as under asyncio.gather, run in the order in which they start.
    """

    def __init__(self, level: Level) -> None:
        super().__init__(level.link, level.run)
        self._level = level
        self.deferred = Commands(level.link, level.defer)

    @asynccontextmanager
    async def nested(self) -> AsyncIterator["Transaction"]:
        """A level that an exception rolls back, leaving the rest of the transaction intact."""
        level = await self._level.open_nested()
        try:
            yield Transaction(level)
        except BaseException:
            await level.rollback_nested()
            raise
        await level.commit_nested()


class Scope(Commands):
    """A named draft. Its writes stay pending until commit()."""

    def __init__(self, scope: NamedScope) -> None:
        super().__init__(scope.link, scope.run)
        self._scope = scope

    async def commit(self) -> None:
        """Applies the pending writes. After a Conflict they stay pending."""
        await self._scope.send("COMMIT")

    async def rollback(self) -> None:
        """Drops the pending writes."""
        await self._scope.send("ROLLBACK")

    async def detach(self) -> None:
        """Drops the name, and with its last name the scope."""
        await self._scope.send("DETACH")


class Cairn:
    """Wraps a client, which stays usable. Tasks may share it.

    `errors` maps a procedure's error codes to the classes to raise for them.
    """

    def __init__(
        self,
        client: Redis | RedisCluster,
        *,
        retry: Retry = Retry(),
        errors: Mapping[str, type[ProcedureError]] | None = None,
    ) -> None:
        if not isinstance(client, (Redis, RedisCluster)):
            raise TypeError(f"expected a redis.asyncio.Redis or RedisCluster, not {type(client)}")
        kind = _AsyncLink if isinstance(client, Redis) else _AsyncClusterLink
        self._link = kind(client, retry, errors or {})

    async def transact(
        self,
        fn: Callable[[Transaction], Awaitable[T]],
        *,
        key: Any = None,
        idle_timeout: int | None = None,
    ) -> T:
        """Runs fn in a transaction, again after each conflict, and returns its result.

        OutcomeUnknown means that it may have been applied; any other Exception, that it was not.
        In a cluster, `key` is any key of the slot that the transaction uses.
        A cancellation that comes after fn has returned also leaves the outcome unknown.
        """
        return await transact(self._link, lambda level: fn(Transaction(level)), key, idle_timeout)

    async def procedure(self, name: str, *args: Any, key: Any = None) -> Any:
        """Calls a procedure in a transaction of its own, so that no resend applies it twice.

        In a cluster it goes to the server of `key`, or else of the first argument.
        """
        request = Request((name, *args), is_procedure=True)
        return await call_procedure(self._link, request, key)

    async def create_scope(
        self, name: str, *, strict: bool = False, idle_timeout: int | None = None
    ) -> Scope:
        scope = NamedScope(self._link, name)
        await scope.create(strict, idle_timeout)
        return Scope(scope)

    def scope(self, name: str) -> Scope:
        """A scope that was created before, perhaps by another process."""
        return Scope(NamedScope(self._link, name))
