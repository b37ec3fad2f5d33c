"""Looking for instruments. It broadcasts on the network, so it runs only when a user asks for it."""

import warnings

from instruments.errors import BenchError


def search() -> list[str]:
    """The VISA resources that answer, and the serial ports. None is opened."""
    import pyvisa

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return sorted(pyvisa.ResourceManager("@py").list_resources())
        except Exception as error:
            raise BenchError(f"The search for instruments failed: {error}.") from None
