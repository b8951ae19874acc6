"""Commands that are printed for the user to paste."""

import re
import shlex
import sys

# What neither cmd.exe nor PowerShell reads as anything but text.
_PLAIN_ON_WINDOWS = re.compile(r"[\w+=:./\\-]+")


def command_line(*words: object) -> str:
    """`words` as one command, quoted for this system's shell."""
    if sys.platform != "win32":
        return shlex.join(map(str, words))
    return " ".join(_for_windows(str(word)) for word in words)


def _for_windows(word: str) -> str:
    """`subprocess.list2cmdline` would leave & and the like bare, since it has no shell to pass."""
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    # Backslashes are doubled only before a quote, the closing one included.
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    return f'"{escaped}"'
