"""Launching a planned sweep. The command and `sweep.run` both come here."""
