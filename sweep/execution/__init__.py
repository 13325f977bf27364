"""Getting runs solved and stored, whatever fails on the way."""
