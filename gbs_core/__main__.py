"""`python -m gbs_core` is the `gbs` command."""

from gbs_core.cli import main

if __name__ == "__main__":
    main(prog_name="gbs")
