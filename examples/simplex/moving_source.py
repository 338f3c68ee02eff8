"""A hot spot moves across a plate. Each solve starts from the last mesh, which coarsens where the spot was.

Things to try: a `hp.Mesh.box` and a source in x, y and z.
"""

import hpadapt as hp


def main(tol: float = 1e-3, places: tuple[float, ...] = (0.2, 0.5, 0.8)) -> list[hp.Result]:
    mesh, results = hp.Mesh.rectangle(0, 0, 1, 1), []
    for at in places:
        problem = hp.Problem(
            source="exp(-2000*((x - a)**2 + (y - a)**2))", boundary=[hp.Dirichlet(0)], define={"a": at}
        )
        results.append(hp.solve(problem, mesh, method="simplex", degree=2, tol=tol))
        mesh = results[-1].mesh
    return results


if __name__ == "__main__":
    for result in main():
        near = (abs(result.mesh.centers - 0.2) < 0.05).all(axis=1).sum()
        print(f"{len(result.mesh)} triangles, {near} of them near the first place")
