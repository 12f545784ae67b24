# The workers as Pods. They call the operator's Service with the token of the service account in workflow.yaml.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: transcoder
spec:
  replicas: 1
  selector:
    matchLabels: {app: transcoder}
  template:
    metadata:
      labels: {app: transcoder}
    spec:
      serviceAccountName: transcoder
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          # Stepwell's own image will do for an action that needs no other package.
          image: stepwell:0.1.0
          args:
            - worker
            - --server=http://stepwell-workers.stepwell
            - --queue=transcode
            - --actions=/actions/transcode.py
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: actions, mountPath: /actions, readOnly: true}
      volumes:
        - name: actions
          configMap: {name: transcoder}
