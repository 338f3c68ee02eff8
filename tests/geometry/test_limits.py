import numpy as np
import pytest

import hpadapt as hp


@pytest.mark.parametrize(
    "make",
    [
        lambda: hp.Mesh.rectangle(0, 0, 1, 1, cells=100_000),
        lambda: hp.Mesh.interval(0, 1, cells=1e308),
        lambda: hp.Mesh.grid(np.arange(2000), np.arange(2000)),
    ],
)
def test_a_starting_mesh_of_millions_of_cells_is_refused_at_once(make):
    with pytest.raises(hp.InputError, match="cells"):
        make()
