"""Mark the elements whose indicator is above the mean.

hpadapt solve examples/torsion.toml --marking strategies/above_mean.py:mark
"""


def mark(step):
    return step.indicators >= step.indicators.mean()
