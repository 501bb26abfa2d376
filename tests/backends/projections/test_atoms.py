import numpy as np
import pytest

from backends.projections.atoms import Atoms


@pytest.mark.parametrize("capacity", [4, 100])
def test_the_atoms_always_combine_to_the_point(capacity):
    random, vertices = np.random.default_rng(0), np.eye(9)
    atoms, point = Atoms(vertices[0]), vertices[0].copy()
    atoms.capacity = capacity
    for step in range(200):
        vertex, share = vertices[random.integers(9)], min(1.0, random.uniform(0, 1.1))
        if step % 3:
            source = atoms.worst(random.normal(size=9))
            amount = share * atoms.weights[source]
            point += amount * (vertex - atoms[source])
            atoms.transfer(source, vertex, amount)
        else:
            point += share * (vertex - point)
            atoms.blend(vertex, share)
        assert atoms.point() == pytest.approx(point, abs=1e-13)
        assert len(atoms) <= min(capacity, 9) and (atoms.weights > 0).all()
