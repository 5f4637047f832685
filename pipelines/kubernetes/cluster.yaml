# A standing cluster, for `daskextremes fit --cluster tcp://...`. Set the image, and create the
# Secret, as docs/clusters.md describes.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: daskextremes
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: &pod-security
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: &image registry.example.org/daskextremes:0.8.8
          # Not the operator's usual dask-scheduler and dask-worker, which no longer exist.
          args:
            - dask
            - scheduler
            - --host
            - $(LISTEN_HOST)
            - --port
            - $(SCHEDULER_PORT)
            - --dashboard-address
            - $(LISTEN_HOST):$(DASHBOARD_PORT)
          env:
            - {name: LISTEN_HOST, value: 0.0.0.0}  # the pod's own interfaces
            - {name: SCHEDULER_PORT, value: "8786"}
            - {name: DASHBOARD_PORT, value: "8787"}
          envFrom: &store-access
            - secretRef: {name: object-store}
          ports:
            - {name: tcp-comm, containerPort: 8786}
            - {name: http-dashboard, containerPort: 8787}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
            periodSeconds: 2
            timeoutSeconds: 60
          resources: &resources
            limits: {cpu: "1", memory: 2Gi}
          securityContext: &container-security
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
    service:
      type: ClusterIP  # Dask has no login, so keep it inside the cluster's network
      selector:
        dask.org/cluster-name: daskextremes
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
  worker:
    replicas: 4
    spec:
      automountServiceAccountToken: false
      securityContext: *pod-security
      containers:
        - name: worker
          image: *image
          # The operator sets the two DASK_ variables.
          args:
            - dask
            - worker
            - $(DASK_SCHEDULER_ADDRESS)
            - --name
            - $(DASK_WORKER_NAME)
            - --host
            - $(POD_IP)
            - --nthreads
            - "1"
            - --no-dashboard
            - --dashboard-address
            - 127.0.0.1:0
          env:
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
          envFrom: *store-access
          resources: *resources
          securityContext: *container-security
