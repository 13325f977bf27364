"""A sweep's folder. All that writes or deletes is here."""
