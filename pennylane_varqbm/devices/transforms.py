"""Apply the user's transforms to the tapes that are sent."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

from .._runtime.checks import to_numpy
from .._runtime.queuing import isolated

Transforms = tuple[Callable[[Any], Any], ...]


def listed(transform: Any) -> Transforms:
    """The argument ``transform``, which is none, one or several."""
    transforms = transform if isinstance(transform, list | tuple) else [transform]
    return tuple(each for each in transforms if each is not None)


@isolated()
def transformed(
    tapes: Sequence[Any], transforms: Transforms
) -> tuple[list[Any], Callable[[Any], Any]]:
    """The tapes to send, and the function that turns their results into those of ``tapes``."""
    stages, sent = [], list(tapes)
    for transform in transforms:
        outputs = [transform(tape) for tape in sent]
        if not all(isinstance(output, tuple) and len(output) == 2 for output in outputs):
            raise TypeError(
                "transform must turn a tape into (tapes, postprocessing), as in "
                "functools.partial(qp.add_noise, noise_model=model)."
            )
        stages.append([(len(batch), post) for batch, post in outputs])
        sent = [tape for batch, _ in outputs for tape in batch]

    def combine(results: Any) -> Any:
        for stage in reversed(stages):
            queue = iter(results)
            results = [post([next(queue) for _ in range(count)]) for count, post in stage]
        return results

    return sent, combine


def gates_digest(tapes: Sequence[Any], transforms: Transforms) -> str:
    """A hash of the transformed gates. Random transforms, such as twirling, all share one."""

    def once() -> str:
        sent = transformed(tapes, transforms)[0]
        gates = [(op.name, op.wires, op.data) for tape in sent for op in tape.operations]
        plain = [(n, list(wires), [to_numpy(d).tolist() for d in ds]) for n, wires, ds in gates]
        return hashlib.sha256(repr(plain).encode()).hexdigest()

    first = once()
    return first if first == once() else "random"
