# Generated from operator/stepwell/api by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: workflowsignals.stepwell.dev
spec:
  group: stepwell.dev
  scope: Namespaced
  names:
    kind: WorkflowSignal
    plural: workflowsignals
    singular: workflowsignal
    categories:
    - stepwell
    shortNames:
    - sws
  versions:
  - name: v1alpha1
    served: true
    storage: true
    additionalPrinterColumns:
    - name: Run
      type: string
      jsonPath: .spec.run
    - name: Signal
      type: string
      jsonPath: .spec.name
    - name: Phase
      type: string
      jsonPath: .status.phase
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Message
      type: string
      jsonPath: .status.message
    - name: Event
      type: string
      jsonPath: .spec.event
      priority: 1
    - name: Actor
      type: string
      jsonPath: .spec.actor
      priority: 1
    selectableFields:
    - jsonPath: .spec.run
    - jsonPath: .status.phase
    schema:
      openAPIV3Schema:
        description: 'A durable message to a run: data that it waits for, or an approval.'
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
              run:
                maxLength: 63
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                type: string
                description: The WorkflowRun that it is for, in this namespace.
              workflow:
                maxLength: 63
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                type: string
                description: 'In place of `run`: it is for the unfinished run of this Workflow that holds `key`.'
              key:
                maxLength: 255
                type: string
                description: 'The run''s concurrency key. Default: the empty key.'
              index:
                maximum: 9999
                minimum: 0
                type: integer
                description: The item of a `forEach` that it is for. An approval of an item needs it.
              name:
                description: Which signal this is. For an approval, the step's name.
                maxLength: 128
                pattern: ^[A-Za-z0-9][A-Za-z0-9_.:/-]*$
                type: string
              payload:
                description: 'Any JSON value, up to 128 KiB. For an approval, the comment: as text, or as `{comment:
                  TEXT}`.'
                x-kubernetes-preserve-unknown-fields: true
              event:
                maxLength: 63
                pattern: ^[A-Za-z]([A-Za-z0-9_-]*[A-Za-z0-9])?$
                type: string
                description: One of the step's `events`, in place of `ok`. For an approval, `approved` or `rejected`.
              actor:
                maxLength: 256
                minLength: 1
                type: string
                description: Your own user name, as `kubectl auth whoami` shows it. An approval needs it.
              groups:
                description: Groups of yours that an approval should count.
                items:
                  maxLength: 256
                  type: string
                maxItems: 200
                type: array
              update:
                description: It is for a program's `receive`, which may refuse it, and otherwise answers in `status.reply`.
                type: boolean
            required:
            - name
            type: object
            x-kubernetes-validations:
            - message: a signal is immutable; send another under a new name
              rule: self == oldSelf
            - message: a signal needs either `run`, or `workflow` with its concurrency `key`
              rule: 'has(self.run) ? !has(self.workflow) && !has(self.key) : has(self.workflow)'
            description: The message. Immutable.
          status:
            properties:
              phase:
                type: string
                description: Pending; then Delivered, once it is stored in the run and, if it is an update, answered;
                  or Rejected.
              reason:
                type: string
                description: Why it was rejected, or why an update has no answer, in one word.
              message:
                type: string
                description: The cause and the remedy.
              reply:
                description: The answer to an update.
                x-kubernetes-preserve-unknown-fields: true
            type: object
            description: What became of it.
            default:
              phase: Pending
        x-kubernetes-validations:
        - rule: size(self.metadata.name) <= 63
          message: metadata.name becomes a label, so it is limited to 63 characters; shorten it
    subresources:
      status: {}
