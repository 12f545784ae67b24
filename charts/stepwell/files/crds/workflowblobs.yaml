# Generated from operator/stepwell/api by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: workflowblobs.stepwell.dev
spec:
  group: stepwell.dev
  scope: Namespaced
  names:
    kind: WorkflowBlob
    plural: workflowblobs
    singular: workflowblob
    categories:
    - stepwell
  versions:
  - name: v1alpha1
    served: true
    storage: true
    schema:
      openAPIV3Schema:
        description: An immutable value that the operator keeps for runs. Do not edit or delete it.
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
              data:
                description: A pinned definition, or a piece of a run's state. Opaque.
                type: string
            required:
            - data
            type: object
            x-kubernetes-validations:
            - message: a blob is immutable
              rule: self == oldSelf
            description: The value.
        x-kubernetes-validations:
        - rule: size(self.metadata.name) <= 63
          message: metadata.name becomes a label, so it is limited to 63 characters; shorten it
