"""The one rule for buying a job: if it may exist already, it is looked for first.

A receipt gets the job's ``tag`` before it is sent, and its id afterwards. Both are struck out only
once the service has said that this job will never give a result.
"""

import contextlib
import itertools
import json
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from ibm_cloud_sdk_core import ApiException
from qiskit.exceptions import QiskitError
from qiskit.primitives import PrimitiveResult
from qiskit_ibm_runtime import QiskitRuntimeService, SamplerV2
from qiskit_ibm_runtime.exceptions import (
    IBMError,
    IBMInputValueError,
    IBMNotAuthorizedError,
    RuntimeJobFailureError,
    RuntimeJobMaxTimeoutError,
    RuntimeJobNotFound,
)
from requests import RequestException
from urllib3.exceptions import HTTPError

from ..._runtime import interrupts, progress
from ...errors import JobError, warn
from ...storage.journal import Receipt
from .. import qiskit_plugin as plugin

PAUSES = (1, 2, 4, 8, 15, 30, 60, 120, 240, 480)  # Seconds before each further try.
_MOST_FAILURES = 3  # Of jobs that ran, and so were billed.
_PATIENCE, _LONGEST_POLL = 5.0, 10.0  # Seconds before a wait is shown, and between two questions.
_RESUME = "With checkpoint=..., the same call goes on from the last finished job."


class _NoResult(Exception):
    """The service calls a job done, and sends an empty body."""


# Only these and failed jobs are tried again. Other errors are of the call or of this package.
_OF_THE_SERVICE = (
    *(IBMError, QiskitError, RequestException, HTTPError, ApiException),
    *(ConnectionError, TimeoutError, json.JSONDecodeError, _NoResult),
)


def finished(device: Any, receipt: Receipt, build: Callable[[], list[Any]]) -> Any:
    """The result of one job. ``build`` makes its pubs, and is called only to buy it."""
    job, failures = None, 0
    for tries in itertools.count():
        try:
            job = job or _existing(device, receipt) or _submitted(device, receipt, build)
            return _awaited(device, job)
        except KeyboardInterrupt:
            _name_the_job_in_flight(device, receipt)
            raise
        except Exception as error:
            is_theirs = isinstance(error, _OF_THE_SERVICE) or _ending(device, job, error)
            if isinstance(error, IBMInputValueError) or not is_theirs:
                raise
            cause: Exception = error
        name = receipt.get("job") or f"with the tag {receipt.get('tag')}"
        ending, is_last = _ending(device, job, cause), tries == len(PAUSES)
        if ending or (is_last and isinstance(cause, _NoResult)):
            job, failures = None, failures + 1
            receipt.put("failures", (receipt.get("failures") or 0) + 1)
            _strike_out(receipt)
        if reason := _why_stop(ending, cause, is_last or failures == _MOST_FAILURES):
            raise JobError(
                f"The job {name} on {device.backend.name} {reason} {_RESUME} "
                f"The cause: {cause!s:.300}"
            ) from cause
        if _is_remote(device):
            _pause(PAUSES[tries], cause)
    raise AssertionError


def _pause(seconds: float, cause: Exception) -> None:
    """A long one is shown, with its cause."""
    text = f"The service has failed ({cause!s:.80}). Trying again in {seconds} s"
    with progress.bar(text, seconds > _PATIENCE, "{desc}"):
        time.sleep(seconds)


def _is_remote(device: Any) -> bool:
    return isinstance(device.service, QiskitRuntimeService)


def _existing(device: Any, receipt: Receipt) -> Any:
    """The job that the receipt speaks of. A local simulator keeps none."""
    if not _is_remote(device):
        return None
    if name := receipt.get("job"):
        try:
            with _same_instance(device.service):
                return device.service.job(name)
        except RuntimeJobNotFound:
            warn(f"The service no longer has the job {name} of the checkpoint. It runs again.")
            _strike_out(receipt)
    if (tag := receipt.get("tag")) and (found := device.service.jobs(limit=1, job_tags=[tag])):
        receipt.put("job", found[0].job_id())
        return found[0]
    return None


@contextlib.contextmanager
def _same_instance(service: Any) -> Iterator[None]:
    """The service looks for a job in the account's other instances, and would stay there."""
    client = service._active_api_client  # noqa: SLF001
    try:
        yield
    finally:
        service._active_api_client = client  # noqa: SLF001


def _submitted(device: Any, receipt: Receipt, build: Callable[[], list[Any]]) -> Any:
    sampler, pubs = SamplerV2(mode=device.session or device.backend), build()
    sampler.options.update(**plugin.sampler_options(device))
    receipt.put("tag", tag := receipt.get("tag") or f"varqbm-{uuid.uuid4().hex}")
    sampler.options.environment.job_tags = [*(sampler.options.environment.job_tags or ()), tag]
    job = sampler.run(pubs)
    receipt.put("job", job.job_id())
    return job


def _awaited(device: Any, job: Any) -> Any:
    began, bar = time.monotonic(), None
    with contextlib.ExitStack() as stack:
        while _is_remote(device) and not job.in_final_state():
            interrupts.check()
            if (waited := time.monotonic() - began) > _PATIENCE:
                bar = bar or stack.enter_context(progress.bar("", True, "{desc}"))
                where = f"Job {job.job_id()} on {device.backend.name}"
                bar.set_description_str(f"{where} is {job.status().lower()}, after {waited:.0f} s")
            time.sleep(min(_LONGEST_POLL, 0.1 + waited / 10))
    if (result := job.result()) is None:
        raise _NoResult("The service has sent an empty result.")
    if not isinstance(result, PrimitiveResult):
        raise ConnectionError(f"The service has sent no result, but {result!r:.80}.")
    return result


def _ending(device: Any, job: Any, error: Exception) -> str | None:
    """How a job has ended without a result; ``None`` if only the connection may have broken."""
    if isinstance(error, RuntimeJobMaxTimeoutError):
        return "capped"
    if isinstance(error, RuntimeJobFailureError) or (job and not _is_remote(device)):
        return "failed"
    with contextlib.suppress(Exception):
        return "cancelled" if job.cancelled() else None
    return None


def _why_stop(ending: str | None, error: Exception, is_last: bool) -> str | None:
    """What no retry can cure."""
    text = str(error).lower()
    code = getattr(error, "status_code", None) or getattr(error.__context__, "status_code", 0)
    if "session" in text and "closed" in text:
        return "has met a closed session. Open a new one, or run without."
    if ending == "cancelled":
        return "was cancelled. It is sent again only if you repeat the call."
    if ending == "capped":
        return "has reached max_execution_time. Raise that option of the device."
    if any(isinstance(cause, IBMNotAuthorizedError) for cause in (error, error.__context__)):
        return "was refused, as your token is not valid. Save your account anew."
    if 400 <= code < 500 and code not in (408, 429):
        return "was refused by the service. Check your account and the device's options."
    return "has given no result after several tries. Try again later." if is_last else None


def _strike_out(receipt: Receipt) -> None:
    receipt.put("tag", None)
    receipt.put("job", None)


def _name_the_job_in_flight(device: Any, receipt: Receipt) -> None:
    if _is_remote(device) and (name := receipt.get("job")):
        kept = "Repeat the call to fetch it" if receipt.log else "No checkpoint keeps it"
        warn(
            f"The job {name} on {device.backend.name} goes on, and will be billed. {kept}. To stop "
            f"it, call backend.service.job({name!r}).cancel()."
        )
