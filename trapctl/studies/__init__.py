"""Many emulations at a time: baselines, scans, error budgets and the paper's results."""
