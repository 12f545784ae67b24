# Generated from operator/stepwell/api by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: workflowruns.stepwell.dev
spec:
  group: stepwell.dev
  scope: Namespaced
  names:
    kind: WorkflowRun
    plural: workflowruns
    singular: workflowrun
    categories:
    - stepwell
    shortNames:
    - swr
  versions:
  - name: v1alpha1
    served: true
    storage: true
    additionalPrinterColumns:
    - name: Workflow
      type: string
      jsonPath: .spec.workflow
    - name: Phase
      type: string
      jsonPath: .status.phase
    - name: Progress
      type: string
      jsonPath: .status.progress
    - name: Duration
      type: string
      jsonPath: .status.duration
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Message
      type: string
      jsonPath: .status.message
    - name: Reason
      type: string
      jsonPath: .status.reason
      priority: 1
    - name: Version
      type: string
      jsonPath: .status.version
      priority: 1
    - name: Started by
      type: string
      jsonPath: .status.startedBy
      priority: 1
    selectableFields:
    - jsonPath: .spec.workflow
    - jsonPath: .status.phase
    schema:
      openAPIV3Schema:
        description: One execution of a Workflow. Its name is its idempotency key.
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
              workflow:
                description: The Workflow to run, in this namespace. Immutable.
                maxLength: 63
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                type: string
              version:
                maxLength: 63
                minLength: 1
                type: string
                description: Run the definition that had this `version`, not the current one. Immutable.
              input:
                description: Values for the Workflow's inputs, up to 128 KiB. In a replay, those to change. Immutable.
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
              schedule:
                properties:
                  trigger:
                    description: The trigger whose slot this is.
                    maxLength: 63
                    pattern: ^[A-Za-z0-9]([A-Za-z0-9_-]*[A-Za-z0-9])?$
                    type: string
                  time:
                    description: The slot, in UTC.
                    format: date-time
                    pattern: ^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}Z$
                    type: string
                  windowStart:
                    description: The slot before it.
                    format: date-time
                    pattern: ^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}Z$
                    type: string
                  windowEnd:
                    description: The same as `time`.
                    format: date-time
                    pattern: ^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}Z$
                    type: string
                required:
                - trigger
                - time
                - windowStart
                - windowEnd
                type: object
                description: The slot that the run is for. Triggers and `stepwell backfill` set it. Immutable.
              backfill:
                description: Queue for the concurrency key whatever the policy, and never be replaced. `stepwell
                  backfill` sets it, and it is allowed only on a trigger's own run for a past slot. Immutable.
                type: boolean
              replay:
                properties:
                  run:
                    description: A finished run of the same Workflow, in the cluster or in the mirror.
                    maxLength: 63
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                  from:
                    description: '`Start` (default) runs everything again. `Failure` keeps the results of steps
                      that succeeded and were not compensated. `Step` also runs `step` again. `Compensation` retries
                      only the compensations that failed.'
                    enum:
                    - Start
                    - Failure
                    - Step
                    - Compensation
                    type: string
                  step:
                    maxLength: 256
                    minLength: 1
                    type: string
                    description: 'With `from: Step`: the step, or item, to run again, with all that follows it.'
                  definition:
                    description: '`Source` (default) uses the definition that the replayed run had. `Current` uses
                      the Workflow as it is now.'
                    enum:
                    - Source
                    - Current
                    type: string
                  allowIrreversible:
                    description: Go ahead even if an irreversible step would be repeated.
                    type: boolean
                required:
                - run
                type: object
                description: Run an earlier run again. Immutable.
              priority:
                description: Of the runs that `concurrency` has queued, the highest starts first. Default 0. Immutable.
                maximum: 2147483647
                minimum: -2147483648
                type: integer
              parent:
                properties:
                  run:
                    description: The run that started this one.
                    maxLength: 63
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                  uid:
                    description: Its UID.
                    maxLength: 63
                    type: string
                  step:
                    description: The step, or item, that did.
                    maxLength: 256
                    type: string
                  depth:
                    description: 1 for a child, 2 for a grandchild.
                    maximum: 10
                    minimum: 1
                    type: integer
                  waits:
                    description: The step waits for this run.
                    type: boolean
                  cleanup:
                    description: It is part of the parent's compensation or `finally`, which cancelling the parent
                      does not stop.
                    type: boolean
                  startedBy:
                    description: Who started the runs that this one descends from.
                    items:
                      maxLength: 256
                      type: string
                    maxItems: 32
                    type: array
                required:
                - run
                - uid
                - step
                - depth
                type: object
                description: The operator sets it on a child run. Immutable.
              metadata:
                description: Free-form text pairs, which expressions read as `run.metadata`. Children and replays
                  inherit them. Immutable.
                maxProperties: 64
                type: object
                x-kubernetes-validations:
                - message: a key of metadata must have 1 to 128 characters
                  rule: self.all(key, size(key) > 0 && size(key) <= 128)
                additionalProperties:
                  maxLength: 1024
                  type: string
              suspend:
                description: Start nothing new. What is running goes on, and so does the run's timeout.
                type: boolean
              cancel:
                description: Stop the run. It cannot be taken back.
                type: boolean
              note:
                maxLength: 2048
                type: string
                description: Why the run was started, suspended, resumed or cancelled. Set it in the same change.
            required:
            - workflow
            type: object
            x-kubernetes-validations:
            - fieldPath: .workflow
              message: workflow is immutable; create a new WorkflowRun under another name
              rule: has(self.workflow) == has(oldSelf.workflow) && (!has(self.workflow) || self.workflow == oldSelf.workflow)
            - fieldPath: .version
              message: version is immutable; create a new WorkflowRun under another name
              rule: has(self.version) == has(oldSelf.version) && (!has(self.version) || self.version == oldSelf.version)
            - fieldPath: .input
              message: input is immutable; create a new WorkflowRun under another name
              rule: has(self.input) == has(oldSelf.input) && (!has(self.input) || self.input == oldSelf.input)
            - fieldPath: .schedule
              message: schedule is immutable; create a new WorkflowRun under another name
              rule: has(self.schedule) == has(oldSelf.schedule) && (!has(self.schedule) || self.schedule == oldSelf.schedule)
            - fieldPath: .replay
              message: replay is immutable; create a new WorkflowRun under another name
              rule: has(self.replay) == has(oldSelf.replay) && (!has(self.replay) || self.replay == oldSelf.replay)
            - fieldPath: .priority
              message: priority is immutable; create a new WorkflowRun under another name
              rule: has(self.priority) == has(oldSelf.priority) && (!has(self.priority) || self.priority == oldSelf.priority)
            - fieldPath: .parent
              message: parent is immutable; create a new WorkflowRun under another name
              rule: has(self.parent) == has(oldSelf.parent) && (!has(self.parent) || self.parent == oldSelf.parent)
            - fieldPath: .metadata
              message: metadata is immutable; create a new WorkflowRun under another name
              rule: has(self.metadata) == has(oldSelf.metadata) && (!has(self.metadata) || self.metadata == oldSelf.metadata)
            - fieldPath: .backfill
              message: backfill is immutable; create a new WorkflowRun under another name
              rule: has(self.backfill) == has(oldSelf.backfill) && (!has(self.backfill) || self.backfill == oldSelf.backfill)
            - fieldPath: .cancel
              message: cancel cannot be taken back; create a new WorkflowRun under another name
              rule: '!has(oldSelf.cancel) || !oldSelf.cancel || (has(self.cancel) && self.cancel)'
            - message: a replay takes the schedule of its source; leave `schedule` out
              rule: '!has(self.replay) || !has(self.schedule)'
            - message: '`replay.from: Step` and `replay.step` go together; give both, or neither'
              rule: '!has(self.replay) || has(self.replay.step) == (has(self.replay.from) && self.replay.from ==
                ''Step'')'
            - message: '`replay.definition: Current` and `version` each choose the definition; give one of them'
              rule: '!has(self.replay) || !has(self.version) || !has(self.replay.definition) || self.replay.definition
                != ''Current'''
            description: What to run.
          status:
            properties:
              phase:
                type: string
                description: Pending, Running, Waiting, Suspended or Compensating; at the end, Succeeded, Failed,
                  Cancelled or Skipped.
              reason:
                type: string
                description: Why the run is held or has failed, in one word.
              message:
                type: string
                description: What the run is doing, or why it failed.
              startedBy:
                type: string
                description: Who created the run; `unknown` if the operator was down then.
              suspendedBy:
                type: string
                description: Who last suspended it.
              resumedBy:
                type: string
                description: Who last resumed it.
              cancelledBy:
                type: string
                description: Who cancelled it.
              replayOf:
                type: string
                description: The run that this one replays.
              parent:
                type: string
                description: The run that started this one.
              openApprovals:
                type: integer
                description: How many gates wait for a decision.
              progress:
                type: string
                description: Steps done, out of all steps.
              startedAt:
                type: string
                description: When the run left Pending.
              finishedAt:
                type: string
                description: When the run ended.
              duration:
                type: string
                description: How long the run took, once it has ended.
              version:
                type: string
                description: The label of the definition that the run uses.
              fingerprint:
                type: string
                description: The hash of the definition that the run uses.
              program:
                type: string
                description: The program that decides the run, if it has no graph.
              published:
                description: What the program last gave to `publish_state`.
                x-kubernetes-preserve-unknown-fields: true
              output:
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
                description: The Workflow's `output`, once the run has succeeded.
              conditions:
                items:
                  properties:
                    type:
                      description: What is being stated.
                      type: string
                    status:
                      description: Whether it holds.
                      enum:
                      - 'True'
                      - 'False'
                      - Unknown
                      type: string
                    reason:
                      description: The cause, in one word.
                      type: string
                    message:
                      description: The cause, for people.
                      type: string
                    lastTransitionTime:
                      description: When `status` last changed.
                      type: string
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - lastTransitionTime
                  type: object
                type: array
                description: '`Finished` and `Succeeded`, for `kubectl wait`.'
              steps:
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
                description: Each step's phase, reason, message, event, attempts, output, startedAt and finishedAt,
                  by name. Past 100 steps, only the active, the failed and the latest are listed.
              state:
                type: string
                description: The engine's own record of the run. Opaque.
            type: object
            description: How far the run has come.
        x-kubernetes-validations:
        - rule: size(self.metadata.name) <= 63
          message: metadata.name becomes a label, so it is limited to 63 characters; shorten it
    subresources:
      status: {}
