# One worker and one core a pod; scale out by replicas. Needs an image built from the Dockerfile,
# and a claim named eqs-models that many pods can read. For gRPC, build the image with that extra,
# add "--grpc-port", "8081" to args, and list that port here and in the Service.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: eqs-serve
spec:
  selector:
    matchLabels: {app: eqs-serve}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app: eqs-serve}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8080"
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 80  # over --drain, plus --timeout, plus 10 s
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: eqs-serve
          image: eqs-serve:0.1.0
          args: ["--drain", "5"]  # keeps answering while the endpoint is being withdrawn
          ports:
            - {name: http, containerPort: 8080}
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 2Gi}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: models, mountPath: /mnt/models, readOnly: true}
            - {name: compiled, mountPath: /var/cache/eqs}
      volumes:
        - name: models
          persistentVolumeClaim: {claimName: eqs-models, readOnly: true}
        - name: compiled
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: eqs-serve
spec:
  selector: {app: eqs-serve}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: eqs-serve
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: eqs-serve}
  minReplicas: 2
  maxReplicas: 20
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 60}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: eqs-serve
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: eqs-serve}
