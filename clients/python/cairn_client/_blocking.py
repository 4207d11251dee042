"""Cairn for redis.Redis."""

import inspect
import threading
import time
from collections.abc import Callable, Coroutine, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from redis import Redis
from redis.client import NEVER_DECODE
from redis.cluster import RedisCluster
from redis.commands.core import CoreCommands

from ._cluster import ClusterLink
from ._errors import ProcedureError
from ._link import Link, Request
from ._namespaces import Namespaces
from ._retry import Retry
from ._scope import NamedScope
from ._transaction import Level, call_procedure, transact

T = TypeVar("T")


def _finish(coroutine: Coroutine[Any, Any, T]) -> T:
    """Runs a coroutine over a _BlockingLink, which never suspends."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    raise AssertionError("a blocking call was suspended")


class _ThreadLock:
    def __init__(self) -> None:
        self._lock = threading.Lock()

    async def __aenter__(self) -> None:
        self._lock.acquire()

    async def __aexit__(self, *exception: object) -> None:
        self._lock.release()


class _BlockingLink(Link):
    async def send(self, *words: Any, is_binary: bool = False) -> Any:
        return self.client.execute_command(*words, **({NEVER_DECODE: []} if is_binary else {}))

    async def send_once(self, *words: Any, is_binary: bool = False) -> Any:
        with self.client.client() as borrowed:
            borrowed.connection.send_command(*words)
            return borrowed.connection.read_response(disable_decoding=is_binary)

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def new_lock(self) -> Any:
        return _ThreadLock()


class _BlockingClusterLink(ClusterLink, _BlockingLink):
    def __init__(
        self, cluster: Any, retry: Retry, errors: Mapping[str, type[ProcedureError]]
    ) -> None:
        # Any one server's client knows how to parse replies.
        super().__init__(cluster.get_redis_connection(cluster.get_random_node()), retry, errors)
        self.cluster = cluster

    async def _find_server(self) -> Any:
        return self.cluster.get_redis_connection(self.cluster.get_node_from_key(self.key))

    async def _learn_slots(self) -> None:
        self.cluster.nodes_manager.initialize()

    async def _send_to(self, server: Any, words: tuple[Any, ...], is_binary: bool) -> Any:
        return await _BlockingLink(server, self.retry, {}).send_once(*words, is_binary=is_binary)


class Commands(CoreCommands, Namespaces):
    """redis-py's command methods, which all end in execute_command."""

    _event_dispatcher: Any = None  # redis-py's types ask for it, though no command uses it

    def __init__(self, link: Link, run: Callable[[Request], Coroutine[Any, Any, Any]]) -> None:
        self._link = link
        self._run = run
        self.connection_pool = link.pool

    def execute_command(self, *args: Any, **options: Any) -> Any:
        return _finish(self._run(Request(args, options)))

    def procedure(self, name: str, *args: Any) -> Any:
        """Calls a procedure. Its errors are raised as ProcedureError."""
        return _finish(self._run(Request((name, *args), is_procedure=True)))


class Transaction(Commands):
    """Commands answer at once. Those of `deferred` run at commit, and return a Deferred."""

    def __init__(self, level: Level) -> None:
        super().__init__(level.link, level.run)
        self._level = level
        self.deferred = Commands(level.link, level.defer)

    @contextmanager
    def nested(self) -> Iterator["Transaction"]:
        """A level that an exception rolls back, leaving the rest of the transaction intact."""
        level = _finish(self._level.open_nested())
        try:
            yield Transaction(level)
        except BaseException:
            _finish(level.rollback_nested())
            raise
        _finish(level.commit_nested())


class Scope(Commands):
    """A named draft. Its writes stay pending until commit()."""

    def __init__(self, scope: NamedScope) -> None:
        super().__init__(scope.link, scope.run)
        self._scope = scope

    def commit(self) -> None:
        """Applies the pending writes. After a Conflict they stay pending."""
        _finish(self._scope.send("COMMIT"))

    def rollback(self) -> None:
        """Drops the pending writes."""
        _finish(self._scope.send("ROLLBACK"))

    def detach(self) -> None:
        """Drops the name, and with its last name the scope."""
        _finish(self._scope.send("DETACH"))


class Cairn:
    """Wraps a client, which stays usable. Threads may share it.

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
            raise TypeError(f"expected a redis.Redis or a RedisCluster, not {type(client)}")
        kind = _BlockingLink if isinstance(client, Redis) else _BlockingClusterLink
        self._link = kind(client, retry, errors or {})

    def transact(
        self, fn: Callable[[Transaction], T], *, key: Any = None, idle_timeout: int | None = None
    ) -> T:
        """Runs fn in a transaction, again after each conflict, and returns its result.

        OutcomeUnknown means that it may have been applied; any other Exception, that it was not.
        In a cluster, `key` is any key of the slot that the transaction uses.
        """

        async def body(level: Level) -> T:
            result = fn(Transaction(level))
            if inspect.iscoroutine(result):
                result.close()
                raise TypeError("an async function needs cairn_client.asyncio.Cairn")
            return result

        return _finish(transact(self._link, body, key, idle_timeout))

    def procedure(self, name: str, *args: Any, key: Any = None) -> Any:
        """Calls a procedure in a transaction of its own, so that no resend applies it twice.

        In a cluster it goes to the server of `key`, or else of the first argument.
        """
        request = Request((name, *args), is_procedure=True)
        return _finish(call_procedure(self._link, request, key))

    def create_scope(
        self, name: str, *, strict: bool = False, idle_timeout: int | None = None
    ) -> Scope:
        scope = NamedScope(self._link, name)
        _finish(scope.create(strict, idle_timeout))
        return Scope(scope)

    def scope(self, name: str) -> Scope:
        """A scope that was created before, perhaps by another process."""
        return Scope(NamedScope(self._link, name))
