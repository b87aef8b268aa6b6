"""Reading a segment's history: its totals, its events, and a profile by the holders' lines."""
