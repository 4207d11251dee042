"""The way to the server.

The protocol is written once, as coroutines over a Link. The asyncio link really waits. The
blocking link never suspends, so its coroutines run to their end without an event loop.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from typing import Any

from redis.client import NEVER_DECODE

from ._errors import ProcedureError
from ._retry import Retry


@dataclass(frozen=True)
class Request:
    """A command, as one of redis-py's methods hands it to execute_command."""

    args: tuple[Any, ...]
    options: Mapping[str, Any] = field(default_factory=dict)
    is_procedure: bool = False

    @property
    def words(self) -> tuple[Any, ...]:
        """redis-py passes a subcommand as part of the name, as in "XGROUP CREATE"."""
        return (*self.args[0].split(), *self.args[1:])

    @property
    def is_binary(self) -> bool:
        """Whether the reply stays bytes even under decode_responses, as DUMP's does."""
        return NEVER_DECODE in self.options


class Link(ABC):
    """A redis-py client, with the settings that Cairn() was given."""

    key: Any = None  # in a cluster, the key whose server it sends to

    def __init__(
        self, client: Any, retry: Retry, errors: Mapping[str, type[ProcedureError]]
    ) -> None:
        self.client = client
        self.retry = retry
        self._errors = errors

    def for_key(self, key: Any) -> "Link":
        """The link to the server that has this key. Outside a cluster there is only one."""
        return self

    @property
    def pool(self) -> Any:
        """What redis-py's register_script asks for an encoder."""
        return getattr(self.client, "connection_pool", self.client)

    @abstractmethod
    async def send(self, *words: Any, is_binary: bool = False) -> Any:
        """Sends a request as redis-py does, which may be more than once."""

    @abstractmethod
    async def send_once(self, *words: Any, is_binary: bool = False) -> Any:
        """Sends a request that must not be repeated."""

    @abstractmethod
    async def sleep(self, seconds: float) -> None:
        """Pauses the caller."""

    @abstractmethod
    def new_lock(self) -> AbstractAsyncContextManager[Any]:
        """A lock for the tasks or threads that share a transaction or scope."""

    def parse(self, request: Request, reply: Any) -> Any:
        """What redis-py's own method would return for this reply."""
        callback = self.client.response_callbacks.get(request.args[0])
        if callback is None:
            return reply
        # These two are for the connection, and callbacks do not expect them.
        options = {k: v for k, v in request.options.items() if k not in ("keys", NEVER_DECODE)}
        return callback(reply, **options)

    def procedure_error(self, code: str, detail: str) -> ProcedureError:
        return self._errors.get(code, ProcedureError)(code, detail)
