"""Raise the degree in the directions where the spectrum decays fast, and split across the others.

hpadapt solve examples/torsion.toml --decision strategies/by_decay.py:decide
"""

import hpadapt as hp


def decide(step, marked):
    smooth = (step.decay[marked] < 0.4) & (step.mesh.degrees[marked] < 12)
    return hp.Refinement(split=~smooth, degree_change=smooth.astype(int))
