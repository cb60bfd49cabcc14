"""Half-precision weights and state."""

import pytest
import torch

from lowspan.optim._rounding import round_
from training import (
    PROJ_TYPES,
    Operators,
    Single,
    adaptive,
    assert_same,
    matrix,
    network,
    noise,
    through_a_file,
    train,
)

HALVES = [torch.bfloat16, torch.float16]


@pytest.mark.parametrize("dtype", HALVES)
def test_each_entry_is_rounded_to_a_neighbour_without_bias(dtype):
    x = torch.tensor([0, 1, -1, 1 - 1e-4, 1 + 1e-4, -3.3333, 1e-3, 6.1e-5, -2e-6, 1e-8, 6e4])
    draws = torch.stack([round_(x.clone(), dtype, [step], [0]) for step in range(4000)])
    assert_same(draws.to(dtype).float(), draws)
    low, high = (y.to(dtype) for y in draws.aminmax(dim=0))
    assert_same(torch.nextafter(low, high), high)
    assert (low == high).tolist() == (x.to(dtype) == x).tolist()
    spacing = high.double() - low.double()
    assert ((draws.double().mean(0) - x).abs() <= 4 * 0.5 / 4000**0.5 * spacing).all()


@pytest.mark.parametrize("shape", [(300, 300), (90000,), (10, 90, 100)])
def test_rounding_is_uncorrelated_between_neighbours_and_between_steps(shape):
    first, second = (
        round_(torch.full(shape, 1 + 2**-8), torch.bfloat16, [step], [0] * 3).sub(1 + 2**-8).sign()
        for step in (1, 2)
    )
    assert abs((first * second).mean()) < 0.03
    for dim, size in enumerate(shape):
        assert abs((first * first.roll(1, dim)).mean()) < 4 / size**0.5


def test_a_part_is_rounded_as_it_is_in_the_whole():
    x = noise(3, 70000).float()
    whole = round_(x.clone(), torch.bfloat16, [5], [0, 0])
    assert_same(round_(x[1:, 66000:].clone(), torch.bfloat16, [5], [1, 66000]), whole[1:, 66000:])


@pytest.mark.parametrize("dtype", HALVES)
@pytest.mark.parametrize("keys", [{}, {"rank": 8, "scale": 0.25}])
def test_a_small_update_survives_on_average(dtype, keys):
    start, gradient = (0.05 * noise(128, 256)).to(dtype), noise(128, 256, seed=1).to(dtype)
    moves = []
    for kind in (dtype, torch.float32):
        w = Single(128, 256, dtype=kind, lr=1e-5, **keys)
        w.param.data.copy_(start)
        for _ in range(100):
            w.step(gradient)
        moves.append(w.param.detach().double() - start)
    assert (moves[0] * moves[1]).sum() / moves[1].square().sum() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("keys", [{}, {"rank": 2}])
def test_weight_decay_survives_even_without_a_gradient(keys):
    w = Single(40, 50, dtype=torch.bfloat16, weight_decay=5e-4, **keys)
    w.param.data.fill_(1)
    for _ in range(200):
        w.step(torch.zeros(40, 50))
    assert w.param.detach().float().mean() == pytest.approx((1 - 5e-4) ** 200, abs=2e-3)
    assert w.param.detach().float().std() < 0.03


def test_a_bfloat16_second_moment_decays():
    """Rounded to nearest, a factor of 0.999 would leave it where it is."""
    w = Single(2000, dtype=torch.float32, state_dtype=torch.bfloat16)
    w.step(torch.ones(2000))
    for _ in range(300):
        w.step(torch.zeros(2000))
    assert w.state["exp_avg_sq"].float().mean() == pytest.approx(1e-3 * 0.999**300, rel=0.01)


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float32, torch.float64])
def test_bfloat16_state_has_half_the_bytes_and_resumes_bit_for_bit(dtype):
    model, resumed = network(dtype), network(dtype)
    optimizer = adaptive(model, state_dtype=torch.bfloat16)
    train(model, optimizer, range(5))
    assert optimizer.state_bytes()["2.weight"] == 2 * 3 * 40 * optimizer.ranks()["2.weight"]
    fresh = adaptive(resumed)
    resumed.load_state_dict(model.state_dict())
    fresh.load_state_dict(through_a_file(optimizer.state_dict()))
    assert train(resumed, fresh, range(5, 10)) == train(model, optimizer, range(5, 10))
    assert_same(resumed.state_dict(), model.state_dict())


def test_float32_state_is_narrowed_as_it_is_loaded():
    wide = Single(20, 30, dtype=torch.float32, rank=4)
    narrow = Single(20, 30, dtype=torch.float32, rank=4, state_dtype=torch.bfloat16)
    wide.step(noise(20, 30))
    narrow.optimizer.load_state_dict(wide.optimizer.state_dict())
    assert_same(narrow.state["exp_avg"], wide.state["exp_avg"].bfloat16())


def test_float16_state_is_refused_with_the_reason():
    with pytest.raises(ValueError, match=r"torch\.float16, whose range is too small"):
        Single(4, 4, state_dtype=torch.float16)


def test_a_float16_gradient_whose_norm_exceeds_float16_is_not_skipped():
    step = Single(20, 30, dtype=torch.float16).step(torch.full((20, 30), 6e4))
    assert_same(step, torch.full((20, 30), -1.0).half(), 1e-3)


@pytest.mark.parametrize("shape", [(300, 500), (3, 280, 300), (12, 100, 120), (300, 56, 3, 3)])
@pytest.mark.parametrize("keys", [{}] + [{"rank": 4, "proj_type": x} for x in PROJ_TYPES[2:]])
def test_tiles_step_as_the_whole_does_with_no_whole_float32_copy(shape, keys):
    keys = keys | {"update_proj_gap": 2, "eps": 1e-2, "weight_decay": 0.1}
    half = Single(
        *shape,
        dtype=torch.bfloat16,
        state_dtype=None if keys.get("rank") else torch.bfloat16,
        **keys,
    )
    single = Single(*shape, dtype=torch.float32, **keys)
    half.param.data = half.param.data.to(
        memory_format=torch.channels_last if len(shape) == 4 else torch.contiguous_format
    )
    entries = half.param.numel()
    cols = shape[-1] if len(shape) == 3 else entries // shape[0]
    for seed in range(3):
        gradient = 100 * matrix(entries // cols, cols, [8, 4, 2, 1], seed).reshape(shape)
        single.step(gradient.bfloat16())
        half.param.grad = gradient.bfloat16()
        with Operators() as operators:
            half.optimizer.step()
        assert 0 < operators.largest < entries / 2
    assert (half.param - single.param).norm() < 0.01 * single.param.norm()
