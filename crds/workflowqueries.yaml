# Generated from operator/stepwell/api by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: workflowqueries.stepwell.dev
spec:
  group: stepwell.dev
  scope: Namespaced
  names:
    kind: WorkflowQuery
    plural: workflowqueries
    singular: workflowquery
  versions:
  - name: v1alpha1
    served: true
    storage: true
    schema:
      openAPIV3Schema:
        description: A question to the operator. Create it as a dry run, and read spec.answer. It is never stored.
        type: object
        required:
        - spec
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            properties:
              operation:
                description: ListRuns, GetRun, ListEvents, ReadLarge or Query.
                type: string
              arguments:
                description: A JSON object, as text.
                type: string
              answer:
                type: string
                description: The operator sets it. JSON text that has `result`, or else `reason` and `message`.
            required:
            - operation
            type: object
            description: The question, and its answer.
        x-kubernetes-validations:
        - rule: size(self.metadata.name) <= 63
          message: metadata.name becomes a label, so it is limited to 63 characters; shorten it
