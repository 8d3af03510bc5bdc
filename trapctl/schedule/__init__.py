"""The Schedule: its operations, their timing, its validation and its JSON."""
