"""The subcommands that produce or consume whole days of quotes."""
