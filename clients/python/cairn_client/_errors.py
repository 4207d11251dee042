"""The errors that this package raises, and how it reads redis-py's."""

import re

from redis import exceptions


class CairnError(Exception):
    """The base of this package's errors. A command's own error stays redis-py's."""


class Aborted(CairnError):
    """Nothing was applied."""


class Conflict(Aborted):
    """Another client got in the way. Nothing was applied, and starting again is safe."""


class Interrupted(Aborted):
    """The connection or the server was lost. Nothing was applied, and starting again is safe."""


class OutcomeUnknown(CairnError):
    """The request may or may not have been applied. Look at the data before repeating it."""


class ReplyLost(CairnError):
    """The transaction committed, but the replies of its deferred commands are not available."""


class NoScope(CairnError):
    """The scope does not exist, or has expired."""


class UsageError(CairnError):
    """A transaction, level or deferred reply was used at the wrong time."""


class ProcedureError(CairnError):
    """A procedure refused or failed, with a code such as INSUFFICIENT."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.code} {self.detail}"


# redis-py strips the codes that it has a class for, and ERR. Old releases keep no record of which.
_STRIPPED_CODES: dict[type, str] = {
    exceptions.ExecAbortError: "EXECABORT",
    exceptions.NoPermissionError: "NOPERM",
    exceptions.NoScriptError: "NOSCRIPT",
    exceptions.ReadOnlyError: "READONLY",
}


def split_error(error: BaseException) -> tuple[str, str]:
    """The code and the text of an error reply. The code is empty for any other exception."""
    if not isinstance(error, exceptions.ResponseError):
        return "", str(error)
    if code := getattr(error, "status_code", None) or _STRIPPED_CODES.get(type(error)):
        return code, str(error)
    if coded := re.fullmatch(r"([A-Z][A-Z0-9_]+)(?: (.*))?", str(error), re.DOTALL):
        return coded[1], coded[2] or ""
    return "ERR", str(error)


def code_of(error: BaseException) -> str:
    return split_error(error)[0]


def may_pass(error: BaseException) -> bool:
    """Whether the connection was lost, or a cluster does not serve the slot there just now."""
    elsewhere = (exceptions.AskError, exceptions.TryAgainError, exceptions.ClusterDownError)
    unknown = exceptions.SlotNotCoveredError
    return is_connection_loss(error) or isinstance(error, (*elsewhere, unknown))


def is_connection_loss(error: BaseException) -> bool:
    """Whether the server could not be reached or did not answer, which may pass."""
    lost = isinstance(error, (exceptions.ConnectionError, exceptions.TimeoutError))
    return lost and not isinstance(error, exceptions.AuthenticationError)
