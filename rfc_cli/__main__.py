"""`python -m rfc_cli`, for where the `rfc` command is not on the path."""

from rfc_cli.cli.main import main

main()
