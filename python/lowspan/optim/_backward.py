"""Steps during the backward pass. Each outermost `backward` is one step of every parameter."""

import weakref
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from lowspan.optim._pass import Pass
from lowspan.optim._shards import is_distributed, mesh_of


def _refuse_replicas(params: Iterable[Tensor]) -> None:
    shared = is_distributed() and dist.get_world_size() > 1
    if shared and any(mesh_of(param) is None for param in params):
        raise RuntimeError(
            "step_in_backward would see gradients before DistributedDataParallel has averaged "
            "them, and replicas would drift apart; call step(), or shard with fully_shard"
        )


@torch.no_grad()
def _finish(step: Pass) -> None:
    """Steps the parameters whose gradients earlier microbatches have left."""
    step.finish()
    for param in step.layers:
        param.grad = None


class _Backward:
    """One outermost `backward`. Only autograd holds on to it, so one that fails is forgotten."""

    def __init__(self, step: Pass) -> None:
        self._step = step
        self._stepped: set[Tensor] = set()
        self._waiting: list[Any] = []
        self.is_over = False
        self._await_end()

    @torch.no_grad()
    def update(self, param: Tensor) -> None:
        if param in self._stepped:
            raise RuntimeError(
                f"{self._step.layers[param].name} got a second gradient in one backward pass, "
                "after it had stepped with the first. Reentrant checkpointing does that to a "
                "shared parameter: checkpoint with use_reentrant=False, or call step() instead"
            )
        self._stepped.add(param)
        self._step.step_unseen(param)
        param.grad = None

    def _await_end(self, *_: object) -> None:
        while self._waiting:
            self._waiting.pop().remove()
        torch.autograd.Variable._execution_engine.queue_callback(self._end)

    def _end(self) -> None:
        # Reentrant checkpointing runs a backward pass inside a node of another. The end of the
        # outer pass can be awaited only from within it, once it has reached one of the next nodes.
        outer = torch._C._current_autograd_node()
        following = [node for node, _ in outer.next_functions if node] if outer else []
        self._waiting = [node.register_prehook(self._await_end) for node in following]
        if not following:
            self.is_over = True
            _finish(self._step)


class Hooks(ExitStack):
    """The hooks of one call of `step_in_backward`, until it is closed."""

    def __init__(self, params: list[Tensor], begin: Callable[[], Pass]) -> None:
        super().__init__()
        self._begin = begin
        self._current: weakref.ref[_Backward] | None = None
        _refuse_replicas(param for param in params if param.requires_grad)
        self.push(self._close)
        self._is_open = True
        self.watch(params)

    def watch(self, params: Iterable[Tensor]) -> None:
        for param in params if self._is_open else ():
            was_trainable = param.requires_grad
            if was_trainable or (param.is_floating_point() and not param.is_inference()):
                param.requires_grad_()  # torch takes no hook for a frozen one, but keeps it
                register: Callable[..., Any] = param.register_post_accumulate_grad_hook
                self.callback(register(self._hook).remove)
                param.requires_grad_(was_trainable)

    @torch.compiler.disable  # type: ignore[untyped-decorator]
    def _hook(self, param: Tensor) -> None:
        if param.grad is None:
            return
        _refuse_replicas([param])
        backward = None if self._current is None else self._current()
        if backward is None or backward.is_over:
            backward = _Backward(self._begin())
            self._current = weakref.ref(backward)
        backward.update(param)

    def _close(self, error: type[BaseException] | None, *_: object) -> None:
        """The last microbatch may have reached none of this optimizer's parameters."""
        self._is_open = False
        if error is None and self._current is None:
            _finish(self._begin())
