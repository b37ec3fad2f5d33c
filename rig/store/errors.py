"""What can go wrong with a store."""


class StoreError(RuntimeError):
    """The store cannot be opened, read or written."""
