"""Asks the operator through a WorkflowQuery."""

import json


def ask(namespace, operation, **arguments):
    spec = {"operation": operation, "arguments": json.dumps(arguments)}
    query = {"apiVersion": "stepwell.dev/v1alpha1", "kind": "WorkflowQuery", "metadata": {"name": "ask"}, "spec": spec}
    path = f"/apis/stepwell.dev/v1alpha1/namespaces/{namespace.name}/workflowqueries"
    return json.loads(namespace.api.call("POST", path, query, dryRun="All")["spec"]["answer"])
