"""Profiles, and the Device that is computed from one."""
