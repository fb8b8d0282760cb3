apiVersion: v1
kind: Service
metadata:
  name: cubby-sentinel
  labels: {app.kubernetes.io/name: cubby-sentinel}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: cubby-sentinel}
  ports:
    - {name: sentinel, port: 26379}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cubby-sentinel
spec:
  serviceName: cubby-sentinel
  replicas: 3
  # Any pod may be the one that the others wait for.
  podManagementPolicy: Parallel
  # Time for the Sentinels to see one pod back before an update takes the next.
  minReadySeconds: 30
  selector:
    matchLabels: {app.kubernetes.io/name: cubby-sentinel}
  template:
    metadata:
      labels: {app.kubernetes.io/name: cubby-sentinel}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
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
            matchLabels: {app.kubernetes.io/name: cubby-sentinel}
      initContainers:
        - name: configure
          image: redis
          command: [sh, /etc/cubby/configure.sh, sentinel, /data/sentinel.conf]
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: SELF
              value: $(POD).cubby-sentinel.$(NAMESPACE).svc 26379
            - name: FIRST_PRIMARY
              value: cubby-0.cubby.$(NAMESPACE).svc 6379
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
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /etc/cubby, readOnly: true}
            - {name: password, mountPath: /run/secrets/cubby, readOnly: true}
      containers:
        - name: sentinel
          image: redis
          command: [redis-server, /data/sentinel.conf, --sentinel]
          ports:
            - {name: sentinel, containerPort: 26379}
          livenessProbe:
            tcpSocket: {port: sentinel}
          readinessProbe:
            tcpSocket: {port: sentinel}
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 64Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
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
          requests: {storage: 1Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: cubby-sentinel
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: cubby-sentinel}
