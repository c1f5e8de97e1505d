"""A SQLite database in the folder `photos`."""

import sqlite3
import subprocess
import sys
from contextlib import closing

ONE_ROW = "pragma journal_mode=wal; create table t(x); insert into t values(1)"


def rows(path="photos/db"):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("select count(*) from t").fetchone()[0]


def crash_after(script):
    """Which leaves the commits in the log."""
    program = "import os, sqlite3, sys; db = sqlite3.connect('photos/db'); "
    program += "db.executescript(sys.argv[1]); os._exit(0)"
    subprocess.run([sys.executable, "-c", program, script], check=True)
