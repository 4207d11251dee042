"""The way to the server that has a key, in a cluster."""

from abc import abstractmethod
from contextlib import suppress
from copy import copy
from typing import Any

from redis.exceptions import MovedError

from ._errors import UsageError, may_pass
from ._link import Link

_MOST_REDIRECTS = 8


class ClusterLink(Link):
    """Sends to one server until that fails or redirects.

    A handle stays on its server when its slot moves, and only that server can say whether it has
    committed. So the cluster client's newer knowledge must not take a request elsewhere.
    """

    _server: Any = None

    def for_key(self, key: Any) -> Link:
        if key is None:
            raise UsageError("in a cluster, give key=: any key of the transaction's slot")
        link = copy(self)
        link.key = key
        link._server = None
        return link

    async def send(self, *words: Any, is_binary: bool = False) -> Any:
        """Only a redirected request is sent again, and that one has not run."""
        redirects = 0
        while True:
            try:
                self._server = self._server or await self._find_server()
                return await self._send_to(self._server, words, is_binary)
            except Exception as error:
                if may_pass(error):
                    self._server = None
                    with suppress(Exception):
                        await self._learn_slots()
                redirects += 1
                if not isinstance(error, MovedError) or redirects > _MOST_REDIRECTS:
                    raise

    async def send_once(self, *words: Any, is_binary: bool = False) -> Any:
        return await self.send(*words, is_binary=is_binary)

    @abstractmethod
    async def _find_server(self) -> Any:
        """The cluster client's node for the key."""

    @abstractmethod
    async def _learn_slots(self) -> None:
        """Has the cluster client ask again which server has what."""

    @abstractmethod
    async def _send_to(self, server: Any, words: tuple[Any, ...], is_binary: bool) -> Any:
        """Sends a request once."""
