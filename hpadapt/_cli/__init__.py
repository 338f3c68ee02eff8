"""The `hpadapt` command."""
