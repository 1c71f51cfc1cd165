# KServe puts what storageUri names at /mnt/models: a folder of models, one model, or one version.
# In the last two cases, --name calls the model after its InferenceService.
apiVersion: serving.kserve.io/v1alpha1
kind: ServingRuntime
metadata:
  name: eqs-serve
spec:
  annotations:
    prometheus.kserve.io/port: "8080"
    prometheus.kserve.io/path: /metrics
  supportedModelFormats:
    - {name: eqs, version: "1", autoSelect: true}
  protocolVersions: [v2]
  containers:
    - name: kserve-container
      image: eqs-serve:0.1.0
      args: ["--drain", "5", "--name", "{{.Name}}"]
      resources:
        requests: {cpu: "1", memory: 512Mi}
        limits: {cpu: "2", memory: 2Gi}
      readinessProbe:
        httpGet: {path: /v2/health/ready, port: 8080}
      securityContext:
        runAsNonRoot: true
        readOnlyRootFilesystem: true
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: compiled, mountPath: /var/cache/eqs}
  volumes:
    - name: compiled
      emptyDir: {}
---
apiVersion: serving.kserve.io/v1beta1
kind: InferenceService
metadata:
  name: digits
spec:
  predictor:
    minReplicas: 2
    maxReplicas: 20
    # Knative makes this the grace period too: over --drain, plus --timeout, plus 10 s.
    timeout: 80
    model:
      modelFormat: {name: eqs}
      protocolVersion: v2
      runtime: eqs-serve
      storageUri: pvc://eqs-models/
