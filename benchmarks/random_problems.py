"""Seeded random meshes, and random problems with known solutions on them. The tests use these too."""

import numpy as np

import hpadapt as hp
from hpadapt._geometry.quads import roots_from_quads
from hpadapt._geometry.roots import Contacts, Roots
from hpadapt._mesh.layout import Layout
from hpadapt._problems.expression import as_expression

SIDES = {"x == 0": (-1, 0), "x == 1": (1, 0), "y == 0": (0, -1), "y == 1": (0, 1)}


def random_mesh(rng, cuts=12, degrees=(2, 6), distortion=0.0, uneven=False):
    """Return the unit square with turned roots, random cuts and random degrees. The line x = 0.5 is followed.

    `distortion` moves the roots' inner vertices. `uneven` cuts off the middle too, so that sides overlap in part.
    """
    points = np.array([(x, y) for x in np.linspace(0, 1, 5) for y in np.linspace(0, 1, 3)])
    free = np.stack([points[:, 0] % 0.5 > 0, points[:, 1] == 0.5], axis=1)
    points = points + distortion * free * rng.uniform(-1, 1, points.shape) * [0.07, 0.15]
    roots = roots_from_quads(points, np.array([[k, k + 3, k + 4, k + 1] for k in range(11) if k % 3 < 2]))
    for _ in range(3):
        roots = _turned(roots, rng.random(len(roots)) < 0.5)
    layout = Layout.of(roots)
    cell = 0
    for _ in range(cuts):
        cell = cell if rng.random() < 0.5 else int(rng.integers(len(layout)))  # repeated cuts make deep hanging nodes
        fraction = rng.choice([0.25, 0.375, 0.5, 0.75]) if uneven else 0.5
        layout = layout.cut([(cell, [(0, int(rng.integers(2)), fraction)])])[0]
    return hp.Mesh(layout, rng.integers(degrees[0], degrees[1] + 1, (len(layout), 2)))


def _turned(roots, which):
    """Give some roots' own coordinates a quarter turn."""
    contacts, turn = roots.contacts, which[roots.contacts.roots]
    corners = np.where(which[:, None, None, None], roots.corners[:, ::-1].swapaxes(1, 2), roots.corners)
    sides = np.where(turn, np.array([3, 2, 0, 1])[contacts.sides], contacts.sides)
    spans = np.where((turn & (contacts.sides >= 2))[..., None], 1 - contacts.spans, contacts.spans)
    return Roots(corners, Contacts(contacts.roots, sides, spans))


def conditions(rng, exact, tensor, kinds="DNR", define=None):
    """Return a random condition per side of the unit square that `exact` meets. `tensor(x, y)` is the diffusion."""
    u = as_expression(exact, "exact", define)
    slopes = u.derivative("x"), u.derivative("y")

    def flux(normal, coefficient):
        def value(x, y):
            rows, gradient = tensor(x, y), [slope(x=x, y=y) for slope in slopes]
            outward = sum(normal[i] * rows[i][j] * gradient[j] for i in (0, 1) for j in (0, 1))
            return outward + coefficient * u(x=x, y=y) + 0 * x

        return value

    chosen = [rng.choice(list(kinds)) for _ in SIDES]
    if set(chosen) == {"N"} and kinds != "N":
        chosen[0] = "D"
    result = []
    for kind, (where, normal) in zip(chosen, SIDES.items(), strict=True):
        coefficient = 10 ** rng.uniform(-1, 3) * (kind == "R")
        if kind == "D":
            result.append(hp.Dirichlet(exact, where=where))
        else:
            data = flux(normal, coefficient)
            result.append(hp.Robin(coefficient, data, where=where) if coefficient else hp.Neumann(data, where=where))
    return result


def random_problem(rng, advection=False):
    """Return a problem on the unit square with a jumping, varying or tensor diffusion, and an `exact` solution."""
    jump = 10 ** rng.uniform(-2, 2) if rng.random() < 0.5 else 1.0
    along, wave = 10 ** rng.uniform(-1, 1), rng.choice([0, 0.5])
    skew = rng.choice([0, 0.6]) * np.sqrt(min(jump, 1) * along)
    a, b, c, d = rng.uniform(0.1, 0.9, 4)
    # In the stretched coordinate s, the flux across x = 0.5 is continuous.
    define = {"s": f"where(x < 0.5, x, 0.5 + (x - 0.5)/{jump})/{0.5 + 0.5 / jump}", "w": f"1 + {wave}*sin(5*x + 3*y)"}
    features = [
        "0",
        f"exp(-{10 ** rng.uniform(1, 5)}*((s - {a})**2 + (y - {b})**2))",
        f"atan({10 ** rng.uniform(0.5, 1.5)}*(s + {c}*y - {a}))",
        f"hypot(s, y)**{rng.uniform(0.5, 1.8)}",
        f"exp(-{10 ** rng.uniform(1, 3)}*y)",
    ]
    exact = f"sin({8 * c}*s + {a})*cos({8 * d}*y + {b}) + {rng.choice(features)}"

    def rows(across):
        return [[f"{across}*w", f"{skew}*w"], [f"{skew}*w", f"{along}*w"]]

    def tensor(x, y):
        return np.array([[np.where(x < 0.5, 1, jump), skew + 0 * x], [skew + 0 * x, along + 0 * x]]) * (
            1 + wave * np.sin(5 * x + 3 * y)
        )

    return hp.Problem(
        diffusion=rows(1),
        regions=[hp.Region(where="x > 0.5", diffusion=rows(jump))],
        advection=list(rng.uniform(-20, 20, 2)) if advection else None,
        reaction=rng.choice([0, 1]) * 10 ** rng.uniform(-1, 4),
        source="manufactured",
        boundary=conditions(rng, exact, tensor, "D" if advection else "DNR", define),
        exact=exact,
        define=define,
    )
