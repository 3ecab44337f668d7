"""`python -m ngarch.daemon` is the `ngarch` command."""

from ngarch.daemon._commands.main import main

if __name__ == "__main__":
    main()
