"""Keys as they are pressed, without waiting for them."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

if sys.platform == "win32":
    import msvcrt

    @contextmanager
    def unbuffered() -> Iterator[None]:
        yield
        pressed()

    def pressed() -> str:
        keys = ""
        while msvcrt.kbhit():
            keys += msvcrt.getwch()
        return keys.replace("\r", "\n")

else:
    import select
    import termios
    import tty

    @contextmanager
    def unbuffered() -> Iterator[None]:
        """Keys are not echoed, and need no Enter. Ctrl-C still works. Those unread at the end are dropped."""
        before = termios.tcgetattr(sys.stdin)
        tty.setcbreak(sys.stdin)
        try:
            yield
        finally:
            with suppress(termios.error):
                termios.tcsetattr(sys.stdin, termios.TCSAFLUSH, before)

    def pressed() -> str:
        """All that was typed since the last call."""
        if not select.select([sys.stdin], [], [], 0)[0]:
            return ""
        return os.read(sys.stdin.fileno(), 1024).decode("latin-1").replace("\r", "\n")
