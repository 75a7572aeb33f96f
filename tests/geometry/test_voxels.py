import numpy as np
from helpers import motions
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from ringodom.geometry.se3 import invert, transform
from ringodom.geometry.voxel_grid import VoxelGrid, cheapest_per_voxel
from ringodom.geometry.voxel_index import VoxelIndex


@given(st.floats(0.002, 3), st.sampled_from([0, -5e6]), st.integers(0, 9))
def test_a_growing_grid_numbers_voxels_as_numpy_groups_them(size, origin, seed):
    points = origin + np.random.default_rng(seed).normal(0, 2 * size, (600, 3))
    grid = VoxelGrid(size)
    numbers = np.concatenate([grid.add(part) for part in np.array_split(points, [0, 3, 40])])
    voxels = np.floor(points * (1 / size))
    assert np.array_equal(grid.coordinates[numbers], voxels)
    assert grid.count == len(np.unique(voxels, axis=0))
    assert (np.diff(np.unique(numbers, return_index=True)[1]) > 0).all()


@given(st.integers(0, 9))
def test_downsampling_keeps_the_cheapest_point_of_each_voxel_unless_its_cost_is_infinite(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(0, 1, (300, 3))
    cost = rng.random(300)
    cost[::3] = np.inf
    by_cost = np.argsort(cost)[:200]
    expected = by_cost[np.unique(np.floor(points[by_cost]), axis=0, return_index=True)[1]]
    assert sorted(cheapest_per_voxel(points, cost, 1.0)) == sorted(expected)


@given(motions, st.floats(0.3, 3), st.integers(0, 9))
def test_the_voxel_index_equals_a_kd_tree(T, radius, seed):
    points, queries = np.random.default_rng(seed).normal(0, 4, (2, 500, 3))
    index = VoxelIndex(radius, capacity=400)
    index.add(points[:30])
    assert len(index.add(points[30:])) == 370
    distances, nearest = cKDTree(points[:400]).query(queries)
    assert np.array_equal(index.nearest(transform(invert(T), queries), T), np.where(distances < radius, nearest, -1))


@given(st.integers(0, 9))
def test_crowded_voxels_keep_their_spacing_and_give_their_nearest_point(seed):
    points, queries = np.random.default_rng(seed).uniform(0, 2, (2, 3000, 3))
    index = VoxelIndex(1.0, capacity=3000)
    for part in np.array_split(points, 6):
        index.add(part, spacing=0.2)
    tree = cKDTree(index.points)
    assert index.size > 300 and tree.query(index.points, 2)[0][:, 1].min() > 0.1999
    assert tree.query(points)[0].max() < 0.2001
    found = index.points[index.nearest(queries, np.eye(4))]
    assert np.allclose(np.linalg.norm(found - queries, axis=1), tree.query(queries)[0], atol=1e-6)
