# Two shards behind one proxy. Subscribers connect to tcp://ngarch-fits:5556.
# Set the image and NGARCH_QUOTES. For another shard, raise replicas and the N of --part, and add a --shard.
# The label that numbers the pods needs Kubernetes 1.28.
apiVersion: v1
kind: Service
metadata: { name: ngarch-shards }
spec:
  clusterIP: None
  selector: { app: ngarch-shard }
  ports: [{ name: publish, port: 5556 }, { name: metrics, port: 9464 }]
---
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: ngarch-shard }
spec:
  serviceName: ngarch-shards
  replicas: 2
  podManagementPolicy: Parallel
  selector: { matchLabels: { app: ngarch-shard } }
  template:
    metadata: { labels: { app: ngarch-shard } }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 5
      securityContext: { runAsNonRoot: true, fsGroup: 10001, seccompProfile: { type: RuntimeDefault } }
      # The image's kernels serve any x86-64-v3 node. Another node compiles its own into this copy, once for the pod.
      initContainers:
        - name: cache
          image: ngarch:1.1.0
          command: [cp, -R, /opt/ngarch/cache/., /var/cache/ngarch]
          resources: { requests: { cpu: 100m, memory: 64Mi }, limits: { memory: 256Mi } }
          securityContext: { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          volumeMounts:
            - { name: cache, mountPath: /var/cache/ngarch }
      containers:
        - name: daemon
          image: ngarch:1.1.0
          args: [serve, "--part=$(PART)/2"]
          env:
            - name: PART
              valueFrom: { fieldRef: { fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']" } }
            - { name: NGARCH_NAME, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
            - { name: NGARCH_QUOTES, value: "tcp://quote-feed:5555" }
            - { name: NGARCH_PUBLISH, value: "tcp://0.0.0.0:5556" }
            - { name: NGARCH_METRICS, value: "0.0.0.0:9464" }
            - { name: NGARCH_CHECKPOINT, value: /var/lib/ngarch/checkpoint.json }
            - { name: NGARCH_CACHE_DIR, value: /var/cache/ngarch }
          ports: [{ name: publish, containerPort: 5556 }, { name: metrics, containerPort: 9464 }]
          # Ten minutes, since compiling takes a minute and a half of processor time, and a node may be busy.
          startupProbe: { httpGet: { path: /readyz, port: metrics }, periodSeconds: 2, failureThreshold: 300 }
          readinessProbe: { httpGet: { path: /readyz, port: metrics } }
          livenessProbe: { httpGet: { path: /healthz, port: metrics } }
          # No CPU limit: throttling would show as stalls.
          resources: { requests: { cpu: "1", memory: 512Mi }, limits: { memory: 2Gi } }
          securityContext: { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          volumeMounts:
            - { name: state, mountPath: /var/lib/ngarch }
            - { name: cache, mountPath: /var/cache/ngarch }
      volumes:
        # Keeps the checkpoint across a container's restart; a new pod only starts cold.
        - { name: state, emptyDir: {} }
        - { name: cache, emptyDir: {} }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: ngarch-proxy }
spec:
  replicas: 2
  selector: { matchLabels: { app: ngarch-proxy } }
  template:
    metadata: { labels: { app: ngarch-proxy } }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: proxy
          image: ngarch:1.1.0
          args:
            - proxy
            - --publish=tcp://0.0.0.0:5556
            - --shard=tcp://ngarch-shard-0.ngarch-shards:5556
            - --shard=tcp://ngarch-shard-1.ngarch-shards:5556
          ports: [{ name: publish, containerPort: 5556 }]
          readinessProbe: { tcpSocket: { port: publish } }
          resources: { requests: { cpu: 250m, memory: 128Mi }, limits: { memory: 1Gi } }
          securityContext: { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
---
apiVersion: v1
kind: Service
metadata: { name: ngarch-fits }
spec:
  selector: { app: ngarch-proxy }
  ports: [{ name: publish, port: 5556 }]
---
# The page asks no password, so it has no Service: kubectl port-forward deploy/ngarch-web 8050
apiVersion: apps/v1
kind: Deployment
metadata: { name: ngarch-web }
spec:
  selector: { matchLabels: { app: ngarch-web } }
  template:
    metadata: { labels: { app: ngarch-web } }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: web
          image: ngarch:1.1.0
          args: [web, "--publish=tcp://ngarch-fits:5556"]
          resources: { requests: { cpu: 100m, memory: 256Mi }, limits: { memory: 1Gi } }
          securityContext: { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
