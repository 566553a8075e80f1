"""What a run shows: its history, callback, log, result and record."""
