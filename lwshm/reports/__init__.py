"""Reading a segment's history: its totals and its events."""
