"""A warning whose text varies follows Python's filters as one with a fixed text does."""

import warnings

import numpy as np
import pytest
import torch

import lowspan
import lowspan.optim
import oracle


def capped(step):
    lowspan.svd(oracle.decaying(30, 20), rtol=1e-3, max_rank=step)


def extended(step):
    lowspan.qb(oracle.decaying(30, 20), rank=1).extend(rtol=1e-3, max_rank=step)


def streamed(step):
    lowspan.Incremental(rtol=1e-3, max_rank=step).update(oracle.decaying(30, 20)).result()


def dropped(step):
    a = oracle.decaying(30, 20)
    a[0, :step] = np.nan
    lowspan.svd(a, rank=1, missing="drop")


LOOPS = [capped, extended, streamed, dropped]


def shown(action, body):
    with warnings.catch_warnings(record=True, action=action) as caught:
        for step in range(1, 6):
            body(step)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("body", LOOPS)
def test_a_loop_warns_once_unless_a_filter_asks_for_more(body):
    every = shown("always", body)
    assert len(set(every)) == 5
    assert shown("default", body) == every[:1]
    assert shown("always", body) == every
    assert shown("ignore", body) == []
    with pytest.raises(UserWarning):
        shown("error", body)


def test_another_line_or_another_cause_warns_again():
    a = oracle.decaying(30, 20, np.float32)

    def body(step):
        lowspan.svd(a, rtol=1e-9, max_rank=step if step < 4 else None)
        capped(step)

    assert [text.split(": ")[1][:8] for text in shown("default", body)] == [
        "max_rank",
        "max_rank",
        "it is be",
    ]


def test_the_optimizer_reports_skipped_layers_once():
    weights = [torch.nn.Parameter(torch.ones(8, 8)) for _ in range(5)]
    optimizer = lowspan.optim.GaLoreAdamW([{"params": weights, "rank": 2}])

    def body(step):
        for k, weight in enumerate(weights, 1):
            weight.grad = torch.full((8, 8), torch.nan if k == step else 1.0)
        optimizer.step()

    assert len(shown("default", body)) == 1
