# Gives each pod a lasting name. Clients ask the Sentinels which one is the primary.
apiVersion: v1
kind: Service
metadata:
  name: cubby
  labels: {app.kubernetes.io/name: cubby}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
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
  replicas: 3
  # Any pod may be the one that the others wait for.
  podManagementPolicy: Parallel
  # Time for the Sentinels to see one pod back before an update takes the next.
  minReadySeconds: 30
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
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: cubby}
      initContainers:
        - name: configure
          image: redis
          command: [sh, /etc/cubby/configure.sh, cubby, /run/cubby/cubby.conf]
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: SELF
              value: $(POD).cubby.$(NAMESPACE).svc 6379
            - name: SENTINELS
              value: >-
                cubby-sentinel-0.cubby-sentinel:26379
                cubby-sentinel-1.cubby-sentinel:26379
                cubby-sentinel-2.cubby-sentinel:26379
            - {name: PASSWORD_FILE, value: /run/secrets/cubby/password}
          resources:
            requests: {cpu: 50m, memory: 32Mi}
            limits: {memory: 32Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: live-config, mountPath: /run/cubby}
            - {name: config, mountPath: /etc/cubby, readOnly: true}
            - {name: password, mountPath: /run/secrets/cubby, readOnly: true}
      containers:
        - name: cubby
          image: cubby
          args: [/run/cubby/cubby.conf]
          env:
            - {name: CUBBY_REQUIREPASS_FILE, value: /run/secrets/cubby/password}
            - {name: CUBBY_MASTERAUTH_FILE, value: /run/secrets/cubby/password}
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
            - {name: live-config, mountPath: /run/cubby}
            - {name: password, mountPath: /run/secrets/cubby, readOnly: true}
      volumes:
        - name: config
          configMap: {name: cubby}
        - name: password
          secret: {secretName: cubby}
        # Writable, so that a role given by the Sentinels outlasts a restart of the container.
        - name: live-config
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: cubby
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: cubby}
