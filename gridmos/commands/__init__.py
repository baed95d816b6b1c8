"""The commands, as data that both the command line and pipeline files read."""
