# Generated from operator/stepwell/api by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: workflows.stepwell.dev
spec:
  group: stepwell.dev
  scope: Namespaced
  names:
    kind: Workflow
    plural: workflows
    singular: workflow
    categories:
    - stepwell
    shortNames:
    - swf
  versions:
  - name: v1alpha1
    served: true
    storage: true
    additionalPrinterColumns:
    - name: Version
      type: string
      jsonPath: .spec.version
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=='Ready')].status
    - name: Next
      type: string
      jsonPath: .status.triggers[0].nextSlot
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=='Ready')].message
    - name: Fingerprint
      type: string
      jsonPath: .status.fingerprint
      priority: 1
    - name: Description
      type: string
      jsonPath: .spec.description
      priority: 1
    schema:
      openAPIV3Schema:
        description: A graph of steps, or a program. Create a WorkflowRun to run it.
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
              description:
                type: string
                description: What the workflow is for.
              version:
                maxLength: 63
                minLength: 1
                type: string
                description: A label by which runs can ask for this definition after it has been edited. The last
                  10 are kept.
              input:
                description: 'Each input''s JSON Schema, by name. An input is required unless it has a `default`
                  or `optional: true`.'
                type: object
                additionalProperties:
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
              steps:
                description: The steps. `after` and `next` order them.
                items:
                  properties:
                    name:
                      description: Letters, digits, `-` and `_`. Expressions write `-` as `_`.
                      maxLength: 63
                      pattern: ^[A-Za-z]([A-Za-z0-9_-]*[A-Za-z0-9])?$
                      type: string
                    action:
                      type: string
                      description: Runs this registered coroutine inside the operator, such as `set`, `log`, `fail`,
                        `http`, `sql` or `mcp`.
                    job:
                      properties:
                        image:
                          description: The container image. May hold templates.
                          minLength: 1
                          type: string
                        command:
                          items:
                            type: string
                          type: array
                          description: Replaces the image's entrypoint. No templates.
                        args:
                          items:
                            type: string
                          type: array
                          description: Arguments for the command or script. May hold templates, except as the argument
                            of a shell's `-c`.
                        script:
                          type: string
                          description: 'Runs in place of `command`; under `sh -e` unless it starts with a shebang.
                            Never rendered: use `env`.'
                        env:
                          items:
                            properties:
                              name:
                                description: The variable's name.
                                minLength: 1
                                type: string
                              value:
                                type: string
                                description: 'Its value. May hold templates: this is the safe way to hand data to
                                  a script.'
                              valueFrom:
                                properties:
                                  secretKeyRef:
                                    properties:
                                      name:
                                        description: The object's name, in the run's namespace.
                                        type: string
                                      key:
                                        description: The key within it.
                                        type: string
                                      optional:
                                        type: boolean
                                        description: Whether the object or the key may be missing.
                                    required:
                                    - name
                                    - key
                                    type: object
                                    description: A key of a Secret.
                                    x-kubernetes-preserve-unknown-fields: true
                                  configMapKeyRef:
                                    properties:
                                      name:
                                        description: The object's name, in the run's namespace.
                                        type: string
                                      key:
                                        description: The key within it.
                                        type: string
                                      optional:
                                        type: boolean
                                        description: Whether the object or the key may be missing.
                                    required:
                                    - name
                                    - key
                                    type: object
                                    description: A key of a ConfigMap.
                                    x-kubernetes-preserve-unknown-fields: true
                                  fieldRef:
                                    properties:
                                      fieldPath:
                                        description: A field of the Pod, such as `metadata.name`.
                                        type: string
                                      apiVersion:
                                        type: string
                                        description: The version that the path is written for. Default `v1`.
                                    required:
                                    - fieldPath
                                    type: object
                                    description: A field of the Pod.
                                    x-kubernetes-preserve-unknown-fields: true
                                  resourceFieldRef:
                                    properties:
                                      resource:
                                        description: A request or limit, such as `limits.memory`.
                                        type: string
                                      containerName:
                                        type: string
                                        description: 'The container to read it from. Default: the step''s.'
                                      divisor:
                                        description: The unit of the value. Default 1.
                                        x-kubernetes-preserve-unknown-fields: true
                                    required:
                                    - resource
                                    type: object
                                    description: A request or limit of a container.
                                    x-kubernetes-preserve-unknown-fields: true
                                type: object
                                description: Where to read the value instead. No templates.
                                x-kubernetes-preserve-unknown-fields: true
                            required:
                            - name
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                          type: array
                          description: Environment variables.
                        envFrom:
                          items:
                            properties:
                              prefix:
                                type: string
                                description: Put before each key.
                              secretRef:
                                properties:
                                  name:
                                    description: The object's name, in the run's namespace.
                                    type: string
                                  optional:
                                    type: boolean
                                    description: Whether the object may be missing.
                                required:
                                - name
                                type: object
                                description: A Secret whose keys all become variables.
                                x-kubernetes-preserve-unknown-fields: true
                              configMapRef:
                                properties:
                                  name:
                                    description: The object's name, in the run's namespace.
                                    type: string
                                  optional:
                                    type: boolean
                                    description: Whether the object may be missing.
                                required:
                                - name
                                type: object
                                description: A ConfigMap whose keys all become variables.
                                x-kubernetes-preserve-unknown-fields: true
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                          type: array
                          description: Secrets and ConfigMaps to take variables from. No templates.
                        resources:
                          properties:
                            requests:
                              type: object
                              x-kubernetes-preserve-unknown-fields: true
                              description: What the container needs, by resource name.
                            limits:
                              type: object
                              x-kubernetes-preserve-unknown-fields: true
                              description: The most that it may use, by resource name.
                          type: object
                          description: Requests and limits. May hold templates.
                          x-kubernetes-preserve-unknown-fields: true
                        workingDir:
                          type: string
                          description: The working directory. May hold templates.
                        volumeMounts:
                          items:
                            properties:
                              name:
                                description: A volume of `podTemplate.spec.volumes`.
                                type: string
                              mountPath:
                                description: Where it appears in the container.
                                type: string
                              subPath:
                                type: string
                                description: 'The part of the volume to mount. Default: all of it.'
                              readOnly:
                                type: boolean
                                description: Whether writes are refused.
                            required:
                            - name
                            - mountPath
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                          type: array
                          description: Volumes of `podTemplate` to mount. No templates.
                        podTemplate:
                          properties:
                            metadata:
                              properties:
                                labels:
                                  description: Extra labels for the Pod.
                                  type: object
                                  additionalProperties:
                                    type: string
                                annotations:
                                  description: Annotations for the Pod.
                                  type: object
                                  additionalProperties:
                                    type: string
                              type: object
                              description: Labels and annotations.
                              x-kubernetes-preserve-unknown-fields: true
                            spec:
                              description: Fields of a PodSpec. An entry of `containers` named `step` adds to the
                                step's own container.
                              type: object
                              x-kubernetes-preserve-unknown-fields: true
                          type: object
                          description: 'The rest of the Pod: volumes, node selectors, security context and so on.
                            No templates.'
                          x-kubernetes-preserve-unknown-fields: true
                        outputFrom:
                          description: '`File` (default): what it writes to $STEPWELL_OUTPUT, under 4 KiB. `Log`:
                            its last log line that starts with `::output::`, up to 1 MiB. There must be one.'
                          enum:
                          - File
                          - Log
                          type: string
                      required:
                      - image
                      type: object
                      description: Runs a container, as one Job for each attempt.
                      x-kubernetes-preserve-unknown-fields: true
                    sleep:
                      type: string
                      description: Waits this long, such as `90s` or `7d`, or until a time, such as `2030-01-02T09:00:00Z`.
                        May be a template.
                    signal:
                      properties:
                        name:
                          maxLength: 128
                          pattern: ^[A-Za-z0-9][A-Za-z0-9_.:/-]*$
                          type: string
                          description: 'The name of the WorkflowSignal to wait for. Default: the step''s.'
                      type: object
                      description: Waits for a WorkflowSignal, whose payload becomes the output.
                      x-kubernetes-preserve-unknown-fields: true
                    approval:
                      properties:
                        message:
                          type: string
                          description: The question, shown in the run's status. May hold templates.
                        approvers:
                          properties:
                            users:
                              description: Kubernetes user names.
                              items:
                                type: string
                              type: array
                            groups:
                              description: Kubernetes groups. A member's signal must list the group in its `groups`.
                              items:
                                type: string
                              type: array
                          type: object
                          description: 'Who may decide. Default: whoever may create a WorkflowSignal. No templates.'
                          x-kubernetes-preserve-unknown-fields: true
                        quorum:
                          description: How many different people must approve. Default 1. One rejection rejects.
                          maximum: 100
                          minimum: 1
                          type: integer
                        selfApproval:
                          description: If false, whoever started the run cannot vote. Default true.
                          type: boolean
                        notify:
                          properties:
                            action:
                              description: The action to call.
                              type: string
                            with:
                              type: object
                              x-kubernetes-preserve-unknown-fields: true
                              description: Its input, with templates.
                            retry:
                              properties:
                                maxAttempts:
                                  description: How many attempts, the first included. Default 1; with `within`,
                                    as many as fit.
                                  minimum: 1
                                  type: integer
                                backoff:
                                  properties:
                                    initial:
                                      description: The wait before the first retry. Default 1s.
                                      pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                                      type: string
                                    factor:
                                      description: What each wait is multiplied by. Default 2.
                                      maximum: 1000
                                      minimum: 1
                                      type: number
                                    max:
                                      pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                                      type: string
                                      description: The longest wait. Default 5m, or `initial` if that is longer.
                                    jitter:
                                      description: Each wait varies by up to this fraction, either way. Default
                                        0.2.
                                      maximum: 1
                                      minimum: 0
                                      type: number
                                  type: object
                                  description: The waits between attempts.
                                  x-kubernetes-preserve-unknown-fields: true
                                when:
                                  type: string
                                  description: A CEL condition that decides whether to retry, in place of the usual
                                    judgement. One that reads `output` and not `error` is asked after a success
                                    too, and fails the attempt with OutputRejected if it holds.
                                within:
                                  pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                                  type: string
                                  description: Bounds all the attempts and the waits between them, from the start
                                    of the first.
                              type: object
                              description: Whether, and when, to try again. A notification that fails for good leaves
                                the gate open.
                              x-kubernetes-preserve-unknown-fields: true
                            timeout:
                              pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                              type: string
                              description: For each attempt. Default 5m.
                          required:
                          - action
                          type: object
                          description: Runs when the gate opens.
                          x-kubernetes-preserve-unknown-fields: true
                      type: object
                      description: Waits for people to approve or reject.
                      x-kubernetes-preserve-unknown-fields: true
                    workflow:
                      properties:
                        name:
                          description: The Workflow to run, in this namespace. No templates.
                          type: string
                        version:
                          maxLength: 63
                          minLength: 1
                          type: string
                          description: Run the definition that had this `version`, not the current one. No templates.
                        wait:
                          description: Wait for the child, and take its output (default). Otherwise the output is
                            `{run}`, the child's name.
                          type: boolean
                      required:
                      - name
                      type: object
                      description: Starts a child run, with `with` as its input.
                      x-kubernetes-preserve-unknown-fields: true
                    external:
                      properties:
                        queue:
                          description: The queue, in this namespace, that workers claim the step from.
                          maxLength: 63
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                          type: string
                        claimTimeout:
                          description: A claim that is not renewed for this long is offered again. Default 30s.
                          pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          type: string
                      required:
                      - queue
                      type: object
                      description: Waits for an outside worker to claim and complete it.
                      x-kubernetes-preserve-unknown-fields: true
                    forEach:
                      description: A list, or a template that gives one. The step runs once for each `item` (and
                        `index`), up to 10,000.
                      x-kubernetes-preserve-unknown-fields: true
                    parallelism:
                      maximum: 10000
                      minimum: 1
                      type: integer
                      description: How many items of `forEach` may be under way at once. Default 100.
                    concurrency:
                      properties:
                        key:
                          description: Steps in this namespace that give the same key share the limit. May hold
                            templates.
                          type: string
                        limit:
                          description: How many of them may be under way at once. Default 1.
                          maximum: 1000
                          minimum: 1
                          type: integer
                      required:
                      - key
                      type: object
                      description: Limits how many steps with one key are under way at once, across runs.
                      x-kubernetes-preserve-unknown-fields: true
                    cache:
                      properties:
                        key:
                          description: Reuse the output that this step gave for the same key in an earlier run.
                            May hold templates.
                          type: string
                        maxAge:
                          pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          type: string
                          description: Reuse no output that is older than this.
                      required:
                      - key
                      type: object
                      description: Reuses an earlier run's output.
                      x-kubernetes-preserve-unknown-fields: true
                    with:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                      description: The step's input, with templates. A Job finds it as JSON in $STEPWELL_INPUT.
                    when:
                      type: string
                      description: A CEL condition. If it is false, the step is skipped and the flow carries on.
                    continueOnError:
                      description: Carry on after a failure that no route handles.
                      type: boolean
                    retry:
                      properties:
                        maxAttempts:
                          description: How many attempts, the first included. Default 1; with `within`, as many
                            as fit.
                          minimum: 1
                          type: integer
                        backoff:
                          properties:
                            initial:
                              description: The wait before the first retry. Default 1s.
                              pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                              type: string
                            factor:
                              description: What each wait is multiplied by. Default 2.
                              maximum: 1000
                              minimum: 1
                              type: number
                            max:
                              pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                              type: string
                              description: The longest wait. Default 5m, or `initial` if that is longer.
                            jitter:
                              description: Each wait varies by up to this fraction, either way. Default 0.2.
                              maximum: 1
                              minimum: 0
                              type: number
                          type: object
                          description: The waits between attempts.
                          x-kubernetes-preserve-unknown-fields: true
                        when:
                          type: string
                          description: A CEL condition that decides whether to retry, in place of the usual judgement.
                            One that reads `output` and not `error` is asked after a success too, and fails the
                            attempt with OutputRejected if it holds.
                        within:
                          pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          type: string
                          description: Bounds all the attempts and the waits between them, from the start of the
                            first.
                      type: object
                      description: Whether, and when, to try again after a failure.
                      x-kubernetes-preserve-unknown-fields: true
                    timeout:
                      pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                      type: string
                      description: 'For each attempt. Default: 5m for an action, the installation''s for a Job,
                        and none otherwise.'
                    outputSchema:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                      description: A JSON Schema that the output must match. Its `type` also chooses how a Job's
                        text is read.
                    idempotencyKey:
                      type: string
                      description: A template that replaces the key that an action, a Job or a worker is given,
                        so that it can hold across runs.
                    after:
                      description: Start when all of these steps have succeeded.
                      items:
                        type: string
                      type: array
                    next:
                      description: Where to go when the step ends. The first route that matches wins.
                      items:
                        properties:
                          event:
                            description: 'The event that it is for: `ok` (default), `error`, `timeout`, `rejected`,
                              or one of the step''s `events`.'
                            type: string
                          when:
                            type: string
                            description: A CEL condition. It may read the step's `output` and `error`.
                          to:
                            description: The steps to start. `end` ends this path.
                            items:
                              type: string
                            minItems: 1
                            type: array
                          recovery:
                            enum:
                            - Compensation
                            - Undo
                            type: string
                            description: Labels this route in the run's history.
                        required:
                        - to
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                      type: array
                    events:
                      description: Events that a signal or an action may end the step with, in place of `ok`. Each
                        needs a route.
                      items:
                        maxLength: 63
                        pattern: ^[A-Za-z]([A-Za-z0-9_-]*[A-Za-z0-9])?$
                        type: string
                      type: array
                    deadline:
                      properties:
                        within:
                          description: The step is overdue this long after it first started. It is not stopped.
                          pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          type: string
                        dueSoon:
                          pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          type: string
                          description: It shows as DueSoon this long before that.
                        escalate:
                          type: string
                          description: A step to start once it is overdue. Nothing else may lead to that step.
                      required:
                      - within
                      type: object
                      description: When the step counts as late.
                      x-kubernetes-preserve-unknown-fields: true
                    compensate:
                      properties:
                        action:
                          type: string
                          description: Undoes the step with this action.
                        job:
                          properties:
                            image:
                              description: The container image. May hold templates.
                              minLength: 1
                              type: string
                            command:
                              items:
                                type: string
                              type: array
                              description: Replaces the image's entrypoint. No templates.
                            args:
                              items:
                                type: string
                              type: array
                              description: Arguments for the command or script. May hold templates, except as the
                                argument of a shell's `-c`.
                            script:
                              type: string
                              description: 'Runs in place of `command`; under `sh -e` unless it starts with a shebang.
                                Never rendered: use `env`.'
                            env:
                              items:
                                properties:
                                  name:
                                    description: The variable's name.
                                    minLength: 1
                                    type: string
                                  value:
                                    type: string
                                    description: 'Its value. May hold templates: this is the safe way to hand data
                                      to a script.'
                                  valueFrom:
                                    properties:
                                      secretKeyRef:
                                        properties:
                                          name:
                                            description: The object's name, in the run's namespace.
                                            type: string
                                          key:
                                            description: The key within it.
                                            type: string
                                          optional:
                                            type: boolean
                                            description: Whether the object or the key may be missing.
                                        required:
                                        - name
                                        - key
                                        type: object
                                        description: A key of a Secret.
                                        x-kubernetes-preserve-unknown-fields: true
                                      configMapKeyRef:
                                        properties:
                                          name:
                                            description: The object's name, in the run's namespace.
                                            type: string
                                          key:
                                            description: The key within it.
                                            type: string
                                          optional:
                                            type: boolean
                                            description: Whether the object or the key may be missing.
                                        required:
                                        - name
                                        - key
                                        type: object
                                        description: A key of a ConfigMap.
                                        x-kubernetes-preserve-unknown-fields: true
                                      fieldRef:
                                        properties:
                                          fieldPath:
                                            description: A field of the Pod, such as `metadata.name`.
                                            type: string
                                          apiVersion:
                                            type: string
                                            description: The version that the path is written for. Default `v1`.
                                        required:
                                        - fieldPath
                                        type: object
                                        description: A field of the Pod.
                                        x-kubernetes-preserve-unknown-fields: true
                                      resourceFieldRef:
                                        properties:
                                          resource:
                                            description: A request or limit, such as `limits.memory`.
                                            type: string
                                          containerName:
                                            type: string
                                            description: 'The container to read it from. Default: the step''s.'
                                          divisor:
                                            description: The unit of the value. Default 1.
                                            x-kubernetes-preserve-unknown-fields: true
                                        required:
                                        - resource
                                        type: object
                                        description: A request or limit of a container.
                                        x-kubernetes-preserve-unknown-fields: true
                                    type: object
                                    description: Where to read the value instead. No templates.
                                    x-kubernetes-preserve-unknown-fields: true
                                required:
                                - name
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                              type: array
                              description: Environment variables.
                            envFrom:
                              items:
                                properties:
                                  prefix:
                                    type: string
                                    description: Put before each key.
                                  secretRef:
                                    properties:
                                      name:
                                        description: The object's name, in the run's namespace.
                                        type: string
                                      optional:
                                        type: boolean
                                        description: Whether the object may be missing.
                                    required:
                                    - name
                                    type: object
                                    description: A Secret whose keys all become variables.
                                    x-kubernetes-preserve-unknown-fields: true
                                  configMapRef:
                                    properties:
                                      name:
                                        description: The object's name, in the run's namespace.
                                        type: string
                                      optional:
                                        type: boolean
                                        description: Whether the object may be missing.
                                    required:
                                    - name
                                    type: object
                                    description: A ConfigMap whose keys all become variables.
                                    x-kubernetes-preserve-unknown-fields: true
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                              type: array
                              description: Secrets and ConfigMaps to take variables from. No templates.
                            resources:
                              properties:
                                requests:
                                  type: object
                                  x-kubernetes-preserve-unknown-fields: true
                                  description: What the container needs, by resource name.
                                limits:
                                  type: object
                                  x-kubernetes-preserve-unknown-fields: true
                                  description: The most that it may use, by resource name.
                              type: object
                              description: Requests and limits. May hold templates.
                              x-kubernetes-preserve-unknown-fields: true
                            workingDir:
                              type: string
                              description: The working directory. May hold templates.
                            volumeMounts:
                              items:
                                properties:
                                  name:
                                    description: A volume of `podTemplate.spec.volumes`.
                                    type: string
                                  mountPath:
                                    description: Where it appears in the container.
                                    type: string
                                  subPath:
                                    type: string
                                    description: 'The part of the volume to mount. Default: all of it.'
                                  readOnly:
                                    type: boolean
                                    description: Whether writes are refused.
                                required:
                                - name
                                - mountPath
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                              type: array
                              description: Volumes of `podTemplate` to mount. No templates.
                            podTemplate:
                              properties:
                                metadata:
                                  properties:
                                    labels:
                                      description: Extra labels for the Pod.
                                      type: object
                                      additionalProperties:
                                        type: string
                                    annotations:
                                      description: Annotations for the Pod.
                                      type: object
                                      additionalProperties:
                                        type: string
                                  type: object
                                  description: Labels and annotations.
                                  x-kubernetes-preserve-unknown-fields: true
                                spec:
                                  description: Fields of a PodSpec. An entry of `containers` named `step` adds to
                                    the step's own container.
                                  type: object
                                  x-kubernetes-preserve-unknown-fields: true
                              type: object
                              description: 'The rest of the Pod: volumes, node selectors, security context and so
                                on. No templates.'
                              x-kubernetes-preserve-unknown-fields: true
                            outputFrom:
                              description: '`File` (default): what it writes to $STEPWELL_OUTPUT, under 4 KiB. `Log`:
                                its last log line that starts with `::output::`, up to 1 MiB. There must be one.'
                              enum:
                              - File
                              - Log
                              type: string
                          required:
                          - image
                          type: object
                          description: Undoes the step with a container.
                          x-kubernetes-preserve-unknown-fields: true
                        workflow:
                          properties:
                            name:
                              description: The Workflow to run, in this namespace. No templates.
                              type: string
                            version:
                              maxLength: 63
                              minLength: 1
                              type: string
                              description: Run the definition that had this `version`, not the current one. No templates.
                            wait:
                              description: Wait for the child, and take its output (default). Otherwise the output
                                is `{run}`, the child's name.
                              type: boolean
                          required:
                          - name
                          type: object
                          description: Undoes the step with a child run.
                          x-kubernetes-preserve-unknown-fields: true
                        with:
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                          description: Its input. Templates may also read the step itself, `run.outcome` and `run.failure`.
                        retry:
                          properties:
                            maxAttempts:
                              description: How many attempts, the first included. Default 1; with `within`, as many
                                as fit.
                              minimum: 1
                              type: integer
                            backoff:
                              properties:
                                initial:
                                  description: The wait before the first retry. Default 1s.
                                  pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                                  type: string
                                factor:
                                  description: What each wait is multiplied by. Default 2.
                                  maximum: 1000
                                  minimum: 1
                                  type: number
                                max:
                                  pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                                  type: string
                                  description: The longest wait. Default 5m, or `initial` if that is longer.
                                jitter:
                                  description: Each wait varies by up to this fraction, either way. Default 0.2.
                                  maximum: 1
                                  minimum: 0
                                  type: number
                              type: object
                              description: The waits between attempts.
                              x-kubernetes-preserve-unknown-fields: true
                            when:
                              type: string
                              description: A CEL condition that decides whether to retry, in place of the usual
                                judgement. One that reads `output` and not `error` is asked after a success too,
                                and fails the attempt with OutputRejected if it holds.
                            within:
                              pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                              type: string
                              description: Bounds all the attempts and the waits between them, from the start of
                                the first.
                          type: object
                          description: Whether, and when, to try again after a failure.
                          x-kubernetes-preserve-unknown-fields: true
                        timeout:
                          pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          type: string
                          description: For each attempt. The run's own timeout does not apply.
                      type: object
                      x-kubernetes-validations:
                      - message: 'a compensation needs exactly one of: action, job, workflow'
                        rule: '(has(self.action) ? 1 : 0) + (has(self.job) ? 1 : 0) + (has(self.workflow) ? 1 :
                          0) == 1'
                      description: How to undo the step, if it succeeded and the run then fails or is cancelled.
                      x-kubernetes-preserve-unknown-fields: true
                    irreversible:
                      description: Refuse a replay that would repeat this step, unless it is allowed to. Excludes
                        `compensate`.
                      type: boolean
                  required:
                  - name
                  type: object
                  x-kubernetes-validations:
                  - message: 'a step needs exactly one of: action, job, sleep, signal, approval, workflow, external'
                    rule: '(has(self.action) ? 1 : 0) + (has(self.job) ? 1 : 0) + (has(self.sleep) ? 1 : 0) + (has(self.signal)
                      ? 1 : 0) + (has(self.approval) ? 1 : 0) + (has(self.workflow) ? 1 : 0) + (has(self.external)
                      ? 1 : 0) == 1'
                  x-kubernetes-preserve-unknown-fields: true
                maxItems: 1000
                minItems: 1
                type: array
              program:
                maxLength: 63
                minLength: 1
                type: string
                description: 'In place of `steps`: the name of a workflow that is written in Python, and loaded
                  by the operator.'
              start:
                items:
                  type: string
                minItems: 1
                type: array
                description: 'The steps to begin with. Default: the first step if any step has a route for success,
                  and otherwise every step that nothing leads to.'
              finally:
                description: Steps that run in order at the end, however the run went, and after any compensation.
                items:
                  properties:
                    name:
                      description: Letters, digits, `-` and `_`. Expressions write `-` as `_`.
                      maxLength: 63
                      pattern: ^[A-Za-z]([A-Za-z0-9_-]*[A-Za-z0-9])?$
                      type: string
                    action:
                      type: string
                      description: Runs this registered coroutine inside the operator, such as `set`, `log`, `fail`,
                        `http`, `sql` or `mcp`.
                    job:
                      properties:
                        image:
                          description: The container image. May hold templates.
                          minLength: 1
                          type: string
                        command:
                          items:
                            type: string
                          type: array
                          description: Replaces the image's entrypoint. No templates.
                        args:
                          items:
                            type: string
                          type: array
                          description: Arguments for the command or script. May hold templates, except as the argument
                            of a shell's `-c`.
                        script:
                          type: string
                          description: 'Runs in place of `command`; under `sh -e` unless it starts with a shebang.
                            Never rendered: use `env`.'
                        env:
                          items:
                            properties:
                              name:
                                description: The variable's name.
                                minLength: 1
                                type: string
                              value:
                                type: string
                                description: 'Its value. May hold templates: this is the safe way to hand data to
                                  a script.'
                              valueFrom:
                                properties:
                                  secretKeyRef:
                                    properties:
                                      name:
                                        description: The object's name, in the run's namespace.
                                        type: string
                                      key:
                                        description: The key within it.
                                        type: string
                                      optional:
                                        type: boolean
                                        description: Whether the object or the key may be missing.
                                    required:
                                    - name
                                    - key
                                    type: object
                                    description: A key of a Secret.
                                    x-kubernetes-preserve-unknown-fields: true
                                  configMapKeyRef:
                                    properties:
                                      name:
                                        description: The object's name, in the run's namespace.
                                        type: string
                                      key:
                                        description: The key within it.
                                        type: string
                                      optional:
                                        type: boolean
                                        description: Whether the object or the key may be missing.
                                    required:
                                    - name
                                    - key
                                    type: object
                                    description: A key of a ConfigMap.
                                    x-kubernetes-preserve-unknown-fields: true
                                  fieldRef:
                                    properties:
                                      fieldPath:
                                        description: A field of the Pod, such as `metadata.name`.
                                        type: string
                                      apiVersion:
                                        type: string
                                        description: The version that the path is written for. Default `v1`.
                                    required:
                                    - fieldPath
                                    type: object
                                    description: A field of the Pod.
                                    x-kubernetes-preserve-unknown-fields: true
                                  resourceFieldRef:
                                    properties:
                                      resource:
                                        description: A request or limit, such as `limits.memory`.
                                        type: string
                                      containerName:
                                        type: string
                                        description: 'The container to read it from. Default: the step''s.'
                                      divisor:
                                        description: The unit of the value. Default 1.
                                        x-kubernetes-preserve-unknown-fields: true
                                    required:
                                    - resource
                                    type: object
                                    description: A request or limit of a container.
                                    x-kubernetes-preserve-unknown-fields: true
                                type: object
                                description: Where to read the value instead. No templates.
                                x-kubernetes-preserve-unknown-fields: true
                            required:
                            - name
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                          type: array
                          description: Environment variables.
                        envFrom:
                          items:
                            properties:
                              prefix:
                                type: string
                                description: Put before each key.
                              secretRef:
                                properties:
                                  name:
                                    description: The object's name, in the run's namespace.
                                    type: string
                                  optional:
                                    type: boolean
                                    description: Whether the object may be missing.
                                required:
                                - name
                                type: object
                                description: A Secret whose keys all become variables.
                                x-kubernetes-preserve-unknown-fields: true
                              configMapRef:
                                properties:
                                  name:
                                    description: The object's name, in the run's namespace.
                                    type: string
                                  optional:
                                    type: boolean
                                    description: Whether the object may be missing.
                                required:
                                - name
                                type: object
                                description: A ConfigMap whose keys all become variables.
                                x-kubernetes-preserve-unknown-fields: true
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                          type: array
                          description: Secrets and ConfigMaps to take variables from. No templates.
                        resources:
                          properties:
                            requests:
                              type: object
                              x-kubernetes-preserve-unknown-fields: true
                              description: What the container needs, by resource name.
                            limits:
                              type: object
                              x-kubernetes-preserve-unknown-fields: true
                              description: The most that it may use, by resource name.
                          type: object
                          description: Requests and limits. May hold templates.
                          x-kubernetes-preserve-unknown-fields: true
                        workingDir:
                          type: string
                          description: The working directory. May hold templates.
                        volumeMounts:
                          items:
                            properties:
                              name:
                                description: A volume of `podTemplate.spec.volumes`.
                                type: string
                              mountPath:
                                description: Where it appears in the container.
                                type: string
                              subPath:
                                type: string
                                description: 'The part of the volume to mount. Default: all of it.'
                              readOnly:
                                type: boolean
                                description: Whether writes are refused.
                            required:
                            - name
                            - mountPath
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                          type: array
                          description: Volumes of `podTemplate` to mount. No templates.
                        podTemplate:
                          properties:
                            metadata:
                              properties:
                                labels:
                                  description: Extra labels for the Pod.
                                  type: object
                                  additionalProperties:
                                    type: string
                                annotations:
                                  description: Annotations for the Pod.
                                  type: object
                                  additionalProperties:
                                    type: string
                              type: object
                              description: Labels and annotations.
                              x-kubernetes-preserve-unknown-fields: true
                            spec:
                              description: Fields of a PodSpec. An entry of `containers` named `step` adds to the
                                step's own container.
                              type: object
                              x-kubernetes-preserve-unknown-fields: true
                          type: object
                          description: 'The rest of the Pod: volumes, node selectors, security context and so on.
                            No templates.'
                          x-kubernetes-preserve-unknown-fields: true
                        outputFrom:
                          description: '`File` (default): what it writes to $STEPWELL_OUTPUT, under 4 KiB. `Log`:
                            its last log line that starts with `::output::`, up to 1 MiB. There must be one.'
                          enum:
                          - File
                          - Log
                          type: string
                      required:
                      - image
                      type: object
                      description: Runs a container, as one Job for each attempt.
                      x-kubernetes-preserve-unknown-fields: true
                    sleep:
                      type: string
                      description: Waits this long, such as `90s` or `7d`, or until a time, such as `2030-01-02T09:00:00Z`.
                        May be a template.
                    signal:
                      properties:
                        name:
                          maxLength: 128
                          pattern: ^[A-Za-z0-9][A-Za-z0-9_.:/-]*$
                          type: string
                          description: 'The name of the WorkflowSignal to wait for. Default: the step''s.'
                      type: object
                      description: Waits for a WorkflowSignal, whose payload becomes the output.
                      x-kubernetes-preserve-unknown-fields: true
                    approval:
                      properties:
                        message:
                          type: string
                          description: The question, shown in the run's status. May hold templates.
                        approvers:
                          properties:
                            users:
                              description: Kubernetes user names.
                              items:
                                type: string
                              type: array
                            groups:
                              description: Kubernetes groups. A member's signal must list the group in its `groups`.
                              items:
                                type: string
                              type: array
                          type: object
                          description: 'Who may decide. Default: whoever may create a WorkflowSignal. No templates.'
                          x-kubernetes-preserve-unknown-fields: true
                        quorum:
                          description: How many different people must approve. Default 1. One rejection rejects.
                          maximum: 100
                          minimum: 1
                          type: integer
                        selfApproval:
                          description: If false, whoever started the run cannot vote. Default true.
                          type: boolean
                        notify:
                          properties:
                            action:
                              description: The action to call.
                              type: string
                            with:
                              type: object
                              x-kubernetes-preserve-unknown-fields: true
                              description: Its input, with templates.
                            retry:
                              properties:
                                maxAttempts:
                                  description: How many attempts, the first included. Default 1; with `within`,
                                    as many as fit.
                                  minimum: 1
                                  type: integer
                                backoff:
                                  properties:
                                    initial:
                                      description: The wait before the first retry. Default 1s.
                                      pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                                      type: string
                                    factor:
                                      description: What each wait is multiplied by. Default 2.
                                      maximum: 1000
                                      minimum: 1
                                      type: number
                                    max:
                                      pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                                      type: string
                                      description: The longest wait. Default 5m, or `initial` if that is longer.
                                    jitter:
                                      description: Each wait varies by up to this fraction, either way. Default
                                        0.2.
                                      maximum: 1
                                      minimum: 0
                                      type: number
                                  type: object
                                  description: The waits between attempts.
                                  x-kubernetes-preserve-unknown-fields: true
                                when:
                                  type: string
                                  description: A CEL condition that decides whether to retry, in place of the usual
                                    judgement. One that reads `output` and not `error` is asked after a success
                                    too, and fails the attempt with OutputRejected if it holds.
                                within:
                                  pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                                  type: string
                                  description: Bounds all the attempts and the waits between them, from the start
                                    of the first.
                              type: object
                              description: Whether, and when, to try again. A notification that fails for good leaves
                                the gate open.
                              x-kubernetes-preserve-unknown-fields: true
                            timeout:
                              pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                              type: string
                              description: For each attempt. Default 5m.
                          required:
                          - action
                          type: object
                          description: Runs when the gate opens.
                          x-kubernetes-preserve-unknown-fields: true
                      type: object
                      description: Waits for people to approve or reject.
                      x-kubernetes-preserve-unknown-fields: true
                    workflow:
                      properties:
                        name:
                          description: The Workflow to run, in this namespace. No templates.
                          type: string
                        version:
                          maxLength: 63
                          minLength: 1
                          type: string
                          description: Run the definition that had this `version`, not the current one. No templates.
                        wait:
                          description: Wait for the child, and take its output (default). Otherwise the output is
                            `{run}`, the child's name.
                          type: boolean
                      required:
                      - name
                      type: object
                      description: Starts a child run, with `with` as its input.
                      x-kubernetes-preserve-unknown-fields: true
                    external:
                      properties:
                        queue:
                          description: The queue, in this namespace, that workers claim the step from.
                          maxLength: 63
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                          type: string
                        claimTimeout:
                          description: A claim that is not renewed for this long is offered again. Default 30s.
                          pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          type: string
                      required:
                      - queue
                      type: object
                      description: Waits for an outside worker to claim and complete it.
                      x-kubernetes-preserve-unknown-fields: true
                    forEach:
                      description: A list, or a template that gives one. The step runs once for each `item` (and
                        `index`), up to 10,000.
                      x-kubernetes-preserve-unknown-fields: true
                    parallelism:
                      maximum: 10000
                      minimum: 1
                      type: integer
                      description: How many items of `forEach` may be under way at once. Default 100.
                    concurrency:
                      properties:
                        key:
                          description: Steps in this namespace that give the same key share the limit. May hold
                            templates.
                          type: string
                        limit:
                          description: How many of them may be under way at once. Default 1.
                          maximum: 1000
                          minimum: 1
                          type: integer
                      required:
                      - key
                      type: object
                      description: Limits how many steps with one key are under way at once, across runs.
                      x-kubernetes-preserve-unknown-fields: true
                    cache:
                      properties:
                        key:
                          description: Reuse the output that this step gave for the same key in an earlier run.
                            May hold templates.
                          type: string
                        maxAge:
                          pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          type: string
                          description: Reuse no output that is older than this.
                      required:
                      - key
                      type: object
                      description: Reuses an earlier run's output.
                      x-kubernetes-preserve-unknown-fields: true
                    with:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                      description: The step's input, with templates. A Job finds it as JSON in $STEPWELL_INPUT.
                    when:
                      type: string
                      description: A CEL condition. If it is false, the step is skipped and the flow carries on.
                    continueOnError:
                      description: Carry on after a failure that no route handles.
                      type: boolean
                    retry:
                      properties:
                        maxAttempts:
                          description: How many attempts, the first included. Default 1; with `within`, as many
                            as fit.
                          minimum: 1
                          type: integer
                        backoff:
                          properties:
                            initial:
                              description: The wait before the first retry. Default 1s.
                              pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                              type: string
                            factor:
                              description: What each wait is multiplied by. Default 2.
                              maximum: 1000
                              minimum: 1
                              type: number
                            max:
                              pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                              type: string
                              description: The longest wait. Default 5m, or `initial` if that is longer.
                            jitter:
                              description: Each wait varies by up to this fraction, either way. Default 0.2.
                              maximum: 1
                              minimum: 0
                              type: number
                          type: object
                          description: The waits between attempts.
                          x-kubernetes-preserve-unknown-fields: true
                        when:
                          type: string
                          description: A CEL condition that decides whether to retry, in place of the usual judgement.
                            One that reads `output` and not `error` is asked after a success too, and fails the
                            attempt with OutputRejected if it holds.
                        within:
                          pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                          type: string
                          description: Bounds all the attempts and the waits between them, from the start of the
                            first.
                      type: object
                      description: Whether, and when, to try again after a failure.
                      x-kubernetes-preserve-unknown-fields: true
                    timeout:
                      pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                      type: string
                      description: 'For each attempt. Default: 5m for an action, the installation''s for a Job,
                        and none otherwise.'
                    outputSchema:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                      description: A JSON Schema that the output must match. Its `type` also chooses how a Job's
                        text is read.
                    idempotencyKey:
                      type: string
                      description: A template that replaces the key that an action, a Job or a worker is given,
                        so that it can hold across runs.
                  required:
                  - name
                  type: object
                  x-kubernetes-validations:
                  - message: 'a step needs exactly one of: action, job, sleep, signal, approval, workflow, external'
                    rule: '(has(self.action) ? 1 : 0) + (has(self.job) ? 1 : 0) + (has(self.sleep) ? 1 : 0) + (has(self.signal)
                      ? 1 : 0) + (has(self.approval) ? 1 : 0) + (has(self.workflow) ? 1 : 0) + (has(self.external)
                      ? 1 : 0) == 1'
                  x-kubernetes-preserve-unknown-fields: true
                maxItems: 100
                type: array
              output:
                type: object
                x-kubernetes-preserve-unknown-fields: true
                description: Templates that are evaluated into the run's `status.output` when it succeeds.
              timeout:
                pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                type: string
                description: For the whole run, from when it starts.
              triggers:
                description: Schedules that start runs.
                items:
                  properties:
                    name:
                      description: Letters, digits, `-` and `_`. It is part of each run's name, so renaming it makes
                        a new trigger.
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([A-Za-z0-9_-]*[A-Za-z0-9])?$
                      type: string
                    schedule:
                      description: Five cron fields, or a word such as `@daily`, as in a CronJob.
                      type: string
                    timeZone:
                      description: The IANA zone that the schedule is read in. Default `Etc/UTC`.
                      type: string
                    input:
                      description: The input of each run. Templates may read `schedule`, `today` and `now`.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    suspend:
                      description: Start no runs. The slots that pass meanwhile are never caught up.
                      type: boolean
                    catchUp:
                      description: 'Which missed slots to run after downtime: the `Latest` (default), `All` (the
                        last 100), or `None`.'
                      enum:
                      - Latest
                      - All
                      - None
                      type: string
                  required:
                  - name
                  - schedule
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                maxItems: 50
                type: array
              concurrency:
                properties:
                  key:
                    description: 'Runs that give the same key share the limit. May hold templates that read `input`.
                      Default: one key for all.'
                    type: string
                  limit:
                    description: How many of them may be unfinished at once. Default 1.
                    maximum: 1000
                    minimum: 1
                    type: integer
                  policy:
                    description: 'What one run too many does: waits as Pending (default), ends as Skipped, or cancels
                      the oldest.'
                    enum:
                    - Queue
                    - Skip
                    - Replace
                    type: string
                  scope:
                    description: 'Whose runs share the key: this Workflow''s (default), this version''s, or those
                      of all Workflows that say so.'
                    enum:
                    - Workflow
                    - Version
                    - Namespace
                    type: string
                type: object
                description: Limits how many runs with one key are unfinished at once.
                x-kubernetes-preserve-unknown-fields: true
              workspace:
                properties:
                  mountPath:
                    description: Where each Job of the run finds the volume.
                    pattern: ^/[^:]+$
                    type: string
                  volumeClaimSpec:
                    description: The spec of the PersistentVolumeClaim that is made for each run. No templates.
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                required:
                - mountPath
                - volumeClaimSpec
                type: object
                description: A volume for each run, which all its Jobs share.
                x-kubernetes-preserve-unknown-fields: true
              retention:
                properties:
                  succeeded:
                    pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                    type: string
                    description: 'For runs that succeeded. Default: the installation''s.'
                  failed:
                    pattern: ^([0-9]{1,15}(\.[0-9]{1,9})?(ms|s|m|h|d)){1,5}$
                    type: string
                    description: 'For all other finished runs. Default: the installation''s.'
                type: object
                description: How long finished runs stay in the cluster.
                x-kubernetes-preserve-unknown-fields: true
              serviceAccountName:
                type: string
                description: The service account of the Job steps' Pods.
              strict:
                description: Also refuse paths that do not route to `end`, and fan-outs that never join.
                type: boolean
            type: object
            x-kubernetes-validations:
            - message: a Workflow needs either steps or program
              rule: has(self.steps) != has(self.program)
            description: The definition.
            x-kubernetes-preserve-unknown-fields: true
          status:
            properties:
              observedGeneration:
                type: integer
                description: The generation that this status describes.
              fingerprint:
                type: string
                description: The hash of the spec, which identifies the definition.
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
                description: '`Ready` says whether runs can start.'
              errors:
                items:
                  properties:
                    path:
                      description: The field at fault.
                      type: string
                    code:
                      description: The kind of mistake, such as `UnknownStep`.
                      type: string
                    message:
                      description: The cause and the remedy.
                      type: string
                  required:
                  - path
                  - code
                  - message
                  type: object
                type: array
                description: What is wrong with the spec.
              warnings:
                items:
                  properties:
                    path:
                      description: The field at fault.
                      type: string
                    code:
                      description: The kind of mistake, such as `UnknownStep`.
                      type: string
                    message:
                      description: The cause and the remedy.
                      type: string
                  required:
                  - path
                  - code
                  - message
                  type: object
                type: array
                description: What is legal in the spec, but almost surely wrong. Runs can start all the same.
              versions:
                items:
                  properties:
                    version:
                      description: The label.
                      type: string
                    fingerprint:
                      description: The definition that it stands for.
                      type: string
                    generation:
                      description: The Workflow's generation that had it.
                      type: integer
                  required:
                  - version
                  - fingerprint
                  - generation
                  type: object
                type: array
                description: The labelled definitions that can still be started, newest first.
              triggers:
                items:
                  properties:
                    name:
                      description: The trigger.
                      type: string
                    schedule:
                      description: The schedule that `nextSlot` was worked out from.
                      type: string
                    timeZone:
                      description: The zone that `nextSlot` was worked out in.
                      type: string
                    cronJob:
                      description: The CronJob that ticks for it.
                      type: string
                    nextSlot:
                      type: string
                      description: The first slot that has not been dealt with. Absent while suspended.
                    lastSlot:
                      type: string
                      description: The latest slot that was run or skipped.
                    lastRun:
                      type: string
                      description: The latest run that it started.
                    lastSuccess:
                      type: string
                      description: When one of its runs last succeeded.
                    skippedSlots:
                      description: How many missed slots `catchUp` has left out.
                      type: integer
                  required:
                  - name
                  - schedule
                  - timeZone
                  - cronJob
                  type: object
                type: array
                description: Each trigger's last and next slot.
            type: object
            description: Whether the definition is valid.
        x-kubernetes-validations:
        - rule: size(self.metadata.name) <= 63
          message: metadata.name becomes a label, so it is limited to 63 characters; shorten it
    subresources:
      status: {}
