"""Multi-fidelity estimators: a trusted model, helped by cheaper ones that need not converge to it.

`nested` and `blue` hold the algebra of MFMC and of MLBLUE, and `allocation` offers both to users.
`control_variates` and `groups` apply that algebra to a run's samples. `mfmc` and `mlblue` decide
what to sample, after the `pilot` that they share.
"""
