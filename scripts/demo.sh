#!/bin/sh
# Encodes $FILE, loses shards, repairs, decodes and compares. The file itself is only read.
set -eu

if [ -z "${FILE:-}" ]; then
    FILE=$(python -c 'import numpy, pathlib
print(max(pathlib.Path(numpy.__file__).parent.rglob("*.so"), key=lambda p: p.stat().st_size))')
fi
[ -f "$FILE" ] || { echo "FILE must be a regular file" >&2; exit 2; }
case $FILE in /*) ;; *) FILE=$PWD/$FILE ;; esac
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 130' INT TERM
cd "$work"

show() {
    printf '\n$ %s\n' "$*"
    "$@"
}

show rfc encode "$FILE" -o demo.rfc
printf '\n# One shard is lost. Its local group rebuilds it.\n'
rm demo.rfc/00017.*
show rfc repair demo.rfc --shard 17
printf '\n# Now 30 shards and the manifest are lost.\n'
rm demo.rfc/*[05].*.shard demo.rfc/manifest.json
show rfc verify demo.rfc || [ $? -eq 1 ]
show rfc decode demo.rfc -o restored
cmp "$FILE" restored
show rfc repair demo.rfc
show rfc verify demo.rfc
printf '\nThe restored file is identical to the original.\n'
