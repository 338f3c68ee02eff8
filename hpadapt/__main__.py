"""`python -m hpadapt` is the `hpadapt` command."""

from hpadapt._cli.main import main

if __name__ == "__main__":
    main(prog_name="hpadapt")
