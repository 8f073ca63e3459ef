"""What can go wrong with the store."""

from dlm import DlmError


class StoreError(DlmError):
    """The store cannot be used, and waiting will not help."""


class StoreUnavailableError(StoreError):
    """The store is away, loading or full. It is worth trying again."""


class StoreFullError(StoreUnavailableError):
    """The store is at its memory limit, and takes nothing new until retention makes room."""


class DiskFullError(StoreUnavailableError):
    """The store cannot write to its disk. It can still be read."""

    def __init__(self) -> None:
        super().__init__("the store's disk is full, so it can only be read until room is made")


class CursorExpiredError(DlmError):
    """Retention has removed results that follow a cursor."""

    def __init__(self, message: str = "the cursor is older than the results that are kept") -> None:
        super().__init__(message)
