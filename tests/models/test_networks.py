import numpy as np
import pytest
import torch

from ringodom.geometry.se3 import from_euler, pose
from ringodom.inference.rotation import rotation_inputs
from ringodom.models import classifier
from ringodom.models.geometry import rotation_of, solve
from ringodom.models.normalised import NormalisedRegressionNetwork
from ringodom.models.regression import RegressionNetwork
from ringodom.models.search import Search
from ringodom.models.soap import Soap
from ringodom.models.thesis_ground import ThesisGroundNetwork
from ringodom.scan.render import corrected_points


@pytest.mark.parametrize(
    ("topology", "count"),
    [
        ("L05+deconv", 78_362),
        ("L04-conv-dec", 9_618),
        ("L03+deconv-inc", 34_962),
        ("L03+deconv-inc-multich", 2_895_522),
    ],
)
def test_the_thesis_ground_networks_have_the_published_sizes(topology, count):
    network = ThesisGroundNetwork(topology)
    assert sum(parameter.numel() for parameter in network.parameters()) == count
    assert network.layers(torch.zeros(1, 3, 64, 360)).shape == (1, 2, 64, 360)


@pytest.mark.parametrize("previous", [1, 3, 7])
def test_streaming_regression_reuses_pairs_and_equals_the_whole(previous):
    torch.manual_seed(0)
    network, matrices = RegressionNetwork(previous, rings=16, columns=24), torch.randn(previous + 3, 5, 16, 24)
    state, computed = [torch.zeros(shape) for shape in network.settings()["state"].values()], []
    hook = network.part.register_forward_hook(lambda module, inputs, output: computed.append(len(output)))
    for matrix in matrices:
        estimate, *state = network.stream(matrix[None], *state)
    hook.remove()
    assert set(computed) == {previous}
    assert torch.allclose(estimate, network(matrices[None, -previous - 1 :]), atol=1e-5)
    assert RegressionNetwork(1).features == 64 * 8 * 45


def test_the_solver_holds_in_float32_at_the_scales_that_it_meets():
    J = np.random.default_rng(0).normal(size=(50, 6)) * [30, 30, 30, 3000, 3000, 3000]
    H, x = J.T @ J, np.array([0.1, -0.2, 0.05, 1e-3, -2e-3, 1e-4])
    assert solve(torch.tensor(H).float()[None], torch.tensor(H @ x).float()[None, :, None])[0].numpy() == pytest.approx(
        x, rel=1e-3
    )
    assert rotation_of(torch.tensor([[0.0, 0.02, 0]]))[0].numpy() == pytest.approx(from_euler((0, 0.02, 0)), abs=1e-5)


@pytest.mark.parametrize(("x", "y", "yaw"), [(4.5, -2, 0.2), (-3, 5, -0.1)])
def test_the_untrained_search_finds_a_motion(x, y, yaw):
    points = np.random.default_rng(0).uniform(-30, 30, (3, 300))
    moved = from_euler((0, 0, yaw)).T @ (points - [[x], [y], [0]])
    previous, current = (torch.tensor(np.vstack([p, np.ones(300)])).float()[None] for p in (points, moved))
    search = Search(6.0, 14.0)
    found_yaw, shift, _ = search.peak(search(previous, current, torch.eye(3)[None]))
    assert found_yaw.item() == pytest.approx(yaw, abs=0.02) and shift[0].tolist() == pytest.approx([x, y], abs=0.3)


@pytest.mark.parametrize("axis", ["roll", "pitch"])
def test_the_right_tilt_candidate_looks_most_like_a_tilted_scan(scans, axis):
    sensor, angles = scans[0].sensor, np.radians([0.6 * (axis == "roll"), 0.6 * (axis == "pitch"), 0])
    clouds = (corrected_points(scans[0], sensor, T) for T in (pose(from_euler(angles)), None))
    previous, current = torch.tensor(rotation_inputs(*clouds, np.zeros(3), sensor, 1800))[:, [0, 1, 2, 4], :, ::15]
    apart = (classifier._tilted(current[None], axis)[0] - previous)[:, :2].abs().flatten(2).median(dim=2).values
    assert classifier.candidates_deg(axis)[apart.argmin(dim=0)] == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("previous", "target", "top_rings"), [(1, "translation", None), (1, "translation", 27), (3, "rotation", 19)]
)
def test_the_normalised_network_folds_into_the_published_layers_and_back(previous, target, top_rings):
    torch.manual_seed(0)
    network, other = (NormalisedRegressionNetwork(previous, target, 40, 96, top_rings=top_rings) for _ in range(2))
    torch.nn.init.normal_(network.join.weight)
    matrices = torch.randn(2, previous + 1, 5, 40, 96) / 10
    published = network.deployed()
    other.adopt(published)
    shapes = [
        {k: v.shape for k, v in n.state_dict().items()}
        for n in (published, RegressionNetwork(previous, target, 40, 96))
    ]
    assert shapes[0] == shapes[1] and network(matrices).abs().max() > 0.1
    assert torch.allclose(published(matrices), network(matrices), atol=1e-4)
    exported = [name for name in network.state_dict() if not name.startswith("local.")]
    assert all(torch.allclose(other.state_dict()[name], network.state_dict()[name], atol=1e-3) for name in exported)


@pytest.mark.parametrize("kind", [RegressionNetwork, NormalisedRegressionNetwork, ThesisGroundNetwork])
def test_mixed_precision_does_not_round_the_depths(kind):
    """Depths of 20.0 and 20.05 m are one number in bfloat16."""
    torch.manual_seed(0)
    ground = kind is ThesisGroundNetwork
    network = kind() if ground else kind(1, rings=8, columns=16)
    seen = []
    (network.layers if ground else network.part)[0].register_forward_hook(lambda *call: seen.append(call[2].float()))
    matrices = torch.full((2, 5, 8, 16), np.log10(20.0))
    matrices[1] = np.log10(20.05)
    for enabled in (False, True):
        with torch.autocast("cpu", torch.bfloat16, enabled=enabled):
            assert network(matrices if ground else matrices[None]).dtype == torch.float32
    assert torch.equal(*seen)


def test_soap_solves_a_badly_conditioned_problem_that_adam_does_not():
    torch.manual_seed(0)
    mixing = torch.linalg.qr(torch.randn(12, 12))[0] * torch.logspace(0, -2, 12)
    inputs = mixing @ torch.randn(12, 200)
    truth = torch.randn(4, 12)

    def error(kind):
        weight = torch.zeros(4, 12, requires_grad=True)
        optimizer = kind([weight], lr=0.05)
        for _ in range(300):
            optimizer.zero_grad()
            ((weight - truth) @ inputs).square().mean().backward()
            optimizer.step()
        return (weight - truth).norm().item() / truth.norm().item()

    assert error(Soap) < 0.05 and error(torch.optim.Adam) > 0.15
