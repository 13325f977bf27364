"""The one path behind the command and `sweep.run`."""
