"""Fails if a folder of the package has grown past what a reader can take in at a glance."""

import sys
from collections import Counter
from pathlib import Path

MOST_FILES = 12
EXEMPT = {Path("rfc_cli/cli")}  # one file a command


def main() -> int:
    modules = (path for path in Path("rfc_cli").rglob("*.py") if path.name != "__init__.py")
    sizes = Counter(path.parent for path in modules if path.parent not in EXEMPT)
    crowded = {folder: size for folder, size in sizes.items() if size > MOST_FILES}
    for folder, size in crowded.items():
        print(f"{folder} has {size} modules, and may have {MOST_FILES}. Split it by job.")
    return 1 if crowded else 0


if __name__ == "__main__":
    sys.exit(main())
