"""The ``evswap`` command. It has no Python interface: everything it does is in the other packages."""

__all__: list[str] = []
