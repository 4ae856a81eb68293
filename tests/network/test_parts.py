"""The network, its loss, its patches and its learning_rate."""

import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="the train extra (PyTorch) is not installed")

from mws_cli.network import learning_rate, patches  # noqa: E402
from mws_cli.network.loss import dice_loss  # noqa: E402
from mws_cli.network.patches import Example, Examples, draw_batch, draw_patch  # noqa: E402
from mws_cli.network.replicas import Replicas  # noqa: E402
from mws_cli.network.unet import UNet, pack  # noqa: E402
from mws_cli.options.offsets import preset  # noqa: E402
from tests.helpers import cells  # noqa: E402


@pytest.fixture(autouse=True)
def _seeded_on_one_thread():
    torch.manual_seed(0)
    torch.set_num_threads(1)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 17, 30)])
def test_the_network_takes_images_of_any_size(shape):
    assert UNet(preset("isbi"), 4, 3).eval()(torch.randn(2, 1, *shape)).shape == (17, 2, *shape)


def test_training_and_prediction_see_the_same_logits():
    network, images = UNet(preset("cremi"), 4, 3, 2).eval(), torch.randn(2, 2, 3, 16, 24)
    assert torch.equal(pack(network(images)), network.packed(images))


@pytest.mark.parametrize(("name", "seen"), [("isbi-2d", 0), ("isbi", 2), ("cremi", 4)])
def test_the_network_sees_as_many_sections_as_it_says_and_no_other_patch(name, seen):
    network = UNet(preset(name), 8, 3).eval()
    images = torch.randn(2, 1, 11, 16, 16, requires_grad=True)
    network(images)[:, 0, 5].sum().backward()
    felt = images.grad.abs().sum((1, 3, 4)).nonzero().tolist()
    assert network.sections_seen == seen
    assert felt == [[0, z] for z in range(5 - seen, 6 + seen)]


def test_the_loss_and_its_gradient_are_the_papers_on_the_edges_that_exist():
    logits = torch.randn(4, 3, 9, dtype=torch.float64, requires_grad=True)
    boundaries, exists = torch.rand(2, 4, 3, 9) < 0.6
    terms = []
    for channel in range(4):
        w = logits[channel].sigmoid()[exists[channel]]
        truth = boundaries[channel][exists[channel]].double()
        terms.append(-(w * truth).sum() / (w**2 + truth**2).sum())
    paper, ours = sum(terms), 4 * (dice_loss(logits, boundaries, exists) - 1) / 2
    assert torch.allclose(ours, paper)
    assert torch.allclose(*(torch.autograd.grad(loss, logits)[0] for loss in (ours, paper)))


def test_a_patch_without_edges_teaches_nothing():
    logits, nothing = torch.randn(2, 5, requires_grad=True), torch.zeros(2, 5, dtype=torch.bool)
    dice_loss(logits, ~nothing, nothing).backward()
    assert not logits.grad.any()


def test_replicas_in_threads_give_the_gradient_of_their_mean_loss():
    network, images = UNet(preset("isbi"), 4, 2), torch.randn(3, 1, 1, 2, 8, 8)

    def loss_of(replica, index, count):
        return replica(images[index]).square().mean()

    mean = sum(loss_of(network, index, 3) for index in range(3)) / 3
    expected = torch.autograd.grad(mean, list(network.parameters()))
    assert Replicas(network, 3).set_gradients(loss_of) == pytest.approx(mean.item())
    for weight, gradient in zip(network.parameters(), expected, strict=True):
        assert torch.allclose(weight.grad, gradient, atol=1e-5)


def test_images_and_labels_are_deformed_alike(monkeypatch):
    monkeypatch.setattr(patches, "CONTRAST_JITTER", 0)
    monkeypatch.setattr(patches, "BRIGHTNESS_JITTER", 0)
    labels = cells((5, 70, 90)).astype(np.int32)
    for seed in range(8):
        random = np.random.default_rng(seed)
        patch = draw_patch(Example(np.float32([labels, -labels]), labels), (3, 48, 80), random)
        assert patch.labels.shape == (3, 48, 80)
        assert np.mean(np.abs(patch.images - [patch.labels, -patch.labels]) < 0.01) > 0.9


def test_patches_take_all_eight_orientations_and_are_bent(monkeypatch):
    labels = np.arange(1, 1025, dtype=np.int32).reshape(1, 32, 32)
    examples, random = Example(np.float32([labels]), labels), np.random.default_rng(0)
    bent = draw_patch(examples, labels.shape, random).labels.tobytes()
    monkeypatch.setattr(patches, "KNOT_JITTER", 0)
    drawn = {draw_patch(examples, labels.shape, random).labels.tobytes() for _ in range(60)}
    turns = [np.rot90(labels, k, (1, 2)) for k in range(4)]
    assert drawn == {image.tobytes() for turn in turns for image in (turn, turn[:, ::-1])}
    assert bent not in drawn


def test_sparse_labels_are_found_and_the_rest_is_left_out():
    labels = np.zeros((3, 32, 32), np.int32)
    labels[1, :, :16] = 1
    examples = Examples([Example(np.zeros((1, *labels.shape), np.float32), labels)])
    batch = draw_batch(examples, ((0, -1),), (1, 32, 32), 6, np.random.default_rng(0))
    assert batch.exists.flatten(2).any(2).all()
    assert not (batch.boundaries & batch.exists).any()


def test_images_are_drawn_by_their_labelled_voxels():
    labels = [np.full((1, 4, width), id_) for width, id_ in ((2, 1), (50, 0), (6, 2))]
    examples, random = (
        Examples([Example(ids[None], ids) for ids in labels]),
        np.random.default_rng(0),
    )
    drawn = np.bincount([examples.draw(random).labels.max() for _ in range(1000)])
    assert drawn[0] == 0 and drawn[2] / drawn[1] == pytest.approx(3, rel=0.2)


def test_the_learning_rate_decays_only_when_the_rand_score_stalls():
    plan = learning_rate.Schedule()
    for score in np.linspace(0.5, 0.9, 20):
        plan.observe(score)
    assert plan.factor(100, 0.1) == 1
    for _ in range(learning_rate.PATIENCE):
        plan.observe(0.89)
    assert plan.factor(100, 0.1) == learning_rate.DECAY
    assert plan.factor(0, 0.0) < plan.factor(100, 0.9) < plan.factor(100, 0.5)


@pytest.mark.parametrize(
    "message",
    [
        "CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`",
        "cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED",
        "CUDA error: out of memory",
        "DefaultCPUAllocator: not enough memory: you tried to allocate 9 bytes.",
        "DefaultCPUAllocator: can't allocate memory",
    ],
)
def test_every_allocators_failure_is_a_sentence(message):
    from mws_cli.network.device import memory_errors

    with (
        pytest.raises(MemoryError, match=r"^Out of memory\. Use less\.$"),
        memory_errors("Use less."),
    ):
        raise RuntimeError(message)
