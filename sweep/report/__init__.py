"""The HTML report. It reads stores and never solves."""
