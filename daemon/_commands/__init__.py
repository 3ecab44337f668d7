"""The `ngarch` command, and the subcommands around a running daemon."""
