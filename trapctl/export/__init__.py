"""Schedules in other tools' terms, one file a target."""
