"""The webhook that sees a Workflow before the API server checks it against the schema.

The API server would name an unknown field or a wrong type, and stop there. So the CRD lets unknown fields through, and
this webhook refuses the Workflow with all its mistakes, and with our word for another engine's. For a client that does
not ask for strict validation, it drops unknown fields with a warning, as the API server would have.
"""

import asyncio
import base64
import json
from dataclasses import replace

from pydantic import ValidationError

from stepwell.api.names import WORKFLOW
from stepwell.api.steps import kinds_of
from stepwell.api.values import Object, Path
from stepwell.api.workflow import WorkflowSpec
from stepwell.engine.definition.problems import Problem, field_problems
from stepwell.kube.admission.messages import as_refusal, as_warnings
from stepwell.kube.admission.reviews import Reviewer

CHECK_SHAPE = "check-shape"


async def review_shape(reviewer: Reviewer, request: Object) -> Object:
    """The response. A Workflow of the right shape is left to the validating webhook, which sees it last."""
    workflow, response = request["object"], {"uid": request["uid"], "allowed": True}
    if not isinstance(workflow.get("spec"), dict):
        return response
    compiled = await reviewer.compile(request["namespace"], workflow["spec"])
    if compiled.plan and all(len(kinds_of(step.spec)) == 1 for step in compiled.plan.steps.values()):
        return response
    if not _is_strict(request) and (unknown := await asyncio.to_thread(_only_unknown_fields, workflow["spec"])):
        patch = json.dumps([{"op": "remove", "path": _pointer(problem.path)} for problem in unknown]).encode()
        warnings = as_warnings([replace(each, message=f"{each.message} (the field is ignored)") for each in unknown])
        return response | {"patchType": "JSONPatch", "patch": base64.b64encode(patch).decode(), "warnings": warnings}
    status = {"code": 403, "message": as_refusal(WORKFLOW.name, compiled.problems)}
    return response | {"allowed": False, "status": status}


def _only_unknown_fields(spec: Object) -> list[Problem]:
    """Empty if the shape has any other mistake."""
    try:
        WorkflowSpec.model_validate(spec)
    except ValidationError as error:
        if all(each["type"] == "extra_forbidden" for each in error.errors()):
            return field_problems(WorkflowSpec, error, ("spec",))
    return []


def _is_strict(request: Object) -> bool:
    """Applying on the server refuses unknown fields whatever the client asks for."""
    managers = request["object"]["metadata"].get("managedFields") or ()
    is_applied = any(manager.get("operation") == "Apply" for manager in managers)
    return is_applied or (request.get("options") or {}).get("fieldValidation") == "Strict"


def _pointer(path: Path) -> str:
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in path)
