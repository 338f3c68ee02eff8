"""The adaptive loop and the drivers around it."""
