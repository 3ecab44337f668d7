"""The subcommands that need nothing but a surrogate."""
