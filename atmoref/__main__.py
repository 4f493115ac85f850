"""``python -m atmoref`` is the ``atmoref`` command."""

from atmoref.cli import main

if __name__ == "__main__":
    main(prog_name="atmoref")
