"""From a Schedule and a Device to a Result.

`plan` cuts the schedule into `steps`, with `hamiltonian` and `dissipation` giving the `dynamics`
of each stretch. The `runner` walks the steps with one of three solvers: `density`,
`trajectories` or `reference`.
"""
