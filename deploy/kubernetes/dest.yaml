# It lists the pods, as for Prometheus. Sources call those in services.yaml.
apiVersion: v1
kind: Service
metadata:
  name: rrcal-dest
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: rrcal-dest
  ports:
    - name: http
      port: 8710
      targetPort: http
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rrcal-dest
spec:
  serviceName: rrcal-dest
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: rrcal-dest
  template:
    metadata:
      labels:
        app.kubernetes.io/name: rrcal-dest
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # they would put RRCAL_* variables of their own in the environment
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: rrcal-dest
      containers:
        - name: dest
          image: rrcal
          args: [dest, --config, /etc/rrcal/$(POD_NAME).toml, --listen, "0.0.0.0:8710", --data-dir, /data]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: RRCAL_FEATURE_TOKEN
              valueFrom:
                secretKeyRef:
                  name: rrcal-tokens
                  key: feature-token
            - name: RRCAL_READ_TOKEN
              valueFrom:
                secretKeyRef:
                  name: rrcal-tokens
                  key: read-token
          ports:
            - name: http
              containerPort: 8710
          startupProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            timeoutSeconds: 3
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            timeoutSeconds: 3
          # No CPU limit: throttling holds frames up, and makes the agent shed them.
          resources:
            requests:
              cpu: 500m # for each link of 1080p30
              memory: 1Gi
            limits:
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: links
              mountPath: /etc/rrcal
              readOnly: true
            - name: history
              mountPath: /data
      volumes:
        - name: links
          secret:
            secretName: rrcal-links
            defaultMode: 288 # 0440
  volumeClaimTemplates:
    - metadata:
        name: history
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 5Gi
