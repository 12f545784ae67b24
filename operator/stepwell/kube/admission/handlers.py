"""The kopf handlers behind the webhooks' paths. The chart holds their configuration."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import kopf

from stepwell.api.actors import SENT_BY, stamps
from stepwell.api.buckets import BUCKET_LABEL
from stepwell.api.names import CHECKED_ANNOTATION, RUN, SIGNAL, WORKFLOW
from stepwell.engine.definition.problems import Problem
from stepwell.kube.admission.messages import as_refusal, as_warnings
from stepwell.kube.admission.query_webhook import ANSWER_QUERY
from stepwell.kube.admission.reviews import Reviewer, RunReview
from stepwell.kube.admission.server import WebhookServer
from stepwell.kube.admission.shape_webhook import CHECK_SHAPE, review_shape
from stepwell.kube.client import Client
from stepwell.kube.kopf_compat import KopfRunner, hide_from_log, selector
from stepwell.runtime.store import StoreError

HANDLED = CHECK_WORKFLOW, CHECK_RUN, STAMP_RUN, STAMP_SIGNAL = (
    "check-workflow",
    "check-run",
    "stamp-run",
    "stamp-signal",
)
WEBHOOKS = (*HANDLED, CHECK_SHAPE, ANSWER_QUERY)


async def serve_webhooks(
    client: Client,
    namespaces: Sequence[str],
    reviewer: Reviewer,
    server: WebhookServer,
    reclaim_signals: Callable[[], None],
) -> None:
    registry = kopf.OperatorRegistry()

    @kopf.on.validate(*selector(WORKFLOW), id=CHECK_WORKFLOW, registry=registry)
    async def check_workflow(**review: Any) -> None:
        try:
            problems, warnings = await reviewer.check_workflow(dict(review["body"]), review["userinfo"])
        except StoreError as error:
            raise kopf.AdmissionError(f"the author's rights cannot be checked ({error}); try again", 503) from None
        review["warnings"].extend(as_warnings(warnings))
        _refuse(WORKFLOW.name, problems)

    @kopf.on.validate(*selector(RUN), id=CHECK_RUN, registry=registry)
    async def check_run(**review: Any) -> None:
        found = await reviewer.review_run(dict(review["body"]), review["userinfo"])
        review["warnings"].extend(found.warnings)
        _refuse(RUN.name, found.problems)

    @kopf.on.mutate(*selector(RUN), id=STAMP_RUN, registry=registry)
    async def stamp_run(**review: Any) -> None:
        old = dict(review["old"]) if review["operation"] == "UPDATE" else None
        for annotation, stamp in stamps(old, dict(review["body"]), review["userinfo"]["username"]).items():
            if review["annotations"].get(annotation) != stamp:
                review["patch"].metadata.annotations[annotation.value] = stamp
        if old is None:
            _prepare_run(review, await reviewer.review_run(dict(review["body"]), review["userinfo"]))

    @kopf.on.mutate(*selector(SIGNAL), id=STAMP_SIGNAL, registry=registry)
    async def stamp_signal(**review: Any) -> None:
        review["patch"].metadata.annotations[SENT_BY] = f"1:{review['userinfo']['username']}"

    hide_from_log(" is refused:")
    runner = KopfRunner(client, registry)
    runner.settings.admission.server = partial(server.serve, partial(review_shape, reviewer))
    await runner.run(namespaces, reclaim_signals)


def _prepare_run(review: dict[str, Any], found: RunReview) -> None:
    metadata = review["patch"].metadata
    if review["annotations"].get(CHECKED_ANNOTATION) != found.checked_against:
        metadata.annotations[CHECKED_ANNOTATION] = found.checked_against
    # The API server then tracks no fields until someone applies on the server, which makes each write cheaper.
    if (managers := review["meta"].get("managedFields")) and all(each["operation"] != "Apply" for each in managers):
        metadata["managedFields"] = None
    if not found.problems:
        review["warnings"].extend(found.warnings)
        metadata.labels.update(found.labels)
    # A run with no bucket goes on to check-run, which refuses it unless another webhook has corrected it by then.
    elif BUCKET_LABEL in review["labels"]:
        metadata.labels[BUCKET_LABEL] = None


def _refuse(kind: str, problems: list[Problem]) -> None:
    if problems:
        raise kopf.AdmissionError(as_refusal(kind, problems), 403)
