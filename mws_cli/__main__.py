"""`python -m mws_cli` is `mws`."""

from mws_cli.commands.app import main

main()
