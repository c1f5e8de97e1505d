"""All that differs between operating systems. A name that `os` also has means the same here.

Paths that come from here have forward slashes on every system.
"""

import sys

if sys.platform == "win32":
    from rfc_cli.storage.system.windows import *  # noqa: F403
else:
    from rfc_cli.storage.system.posix import *  # noqa: F403
