apiVersion: v1
kind: Service
metadata:
  name: cubby
  labels: {app.kubernetes.io/name: cubby}
spec:
  selector: {app.kubernetes.io/name: cubby}
  ports:
    - {name: redis, port: 6379}
    - {name: metrics, port: 9121}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cubby
spec:
  serviceName: cubby
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: cubby}
  template:
    metadata:
      labels: {app.kubernetes.io/name: cubby}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9121"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # Time for the last snapshot.
      terminationGracePeriodSeconds: 120
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: cubby
          image: cubby
          args: [/etc/cubby/cubby.conf]
          env:
            - {name: CUBBY_REQUIREPASS_FILE, value: /run/secrets/cubby/password}
          ports:
            - {name: redis, containerPort: 6379}
            - {name: metrics, containerPort: 9121}
          # Both answer while the data loads: alive, and not ready.
          livenessProbe:
            httpGet: {path: /health, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /ready, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
          resources:
            requests: {cpu: "1", memory: 1Gi}
            # maxmemory, in cubby.conf, follows this.
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /etc/cubby, readOnly: true}
            - {name: password, mountPath: /run/secrets/cubby, readOnly: true}
      volumes:
        - name: config
          configMap: {name: cubby}
        - name: password
          secret: {secretName: cubby}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
