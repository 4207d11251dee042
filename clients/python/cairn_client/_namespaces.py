"""The methods that redis-py keeps in objects of their own."""

from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

from ._link import Link

if TYPE_CHECKING:
    from redis.commands.bf import BFBloom
    from redis.commands.json import JSON

T = TypeVar("T")


def _refuse_pipeline(*args: Any, **options: Any) -> NoReturn:
    raise TypeError("a pipeline would run outside the transaction or scope")


class Namespaces:
    """For a class that has execute_command."""

    _link: Link

    def json(self, *args: Any, **options: Any) -> "JSON":
        """redis-py's JSON methods. It takes what redis-py's json() does."""
        methods: JSON = self._link.client.json(*args, **options)
        return self._redirected(methods)

    def bf(self) -> "BFBloom":
        """redis-py's methods for Bloom filters."""
        methods: BFBloom = self._link.client.bf()
        return self._redirected(methods)

    def _redirected(self, methods: T) -> T:
        vars(methods).update(
            execute_command=getattr(self, "execute_command"), pipeline=_refuse_pipeline
        )
        return methods
