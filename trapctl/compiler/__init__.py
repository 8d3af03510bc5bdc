"""From a Program and a Device to a Schedule, in small passes. `pipeline` gives their order."""
