"""The builder that users write sequences with, and the Program that it records."""
