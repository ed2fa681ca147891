# The agent of one source. Copy it for each source that can be read from this cluster.
# It opens no port, so it has no probe: the destination reports no_features when it falls silent.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rrcal-source-news
spec:
  replicas: 1
  strategy:
    type: Recreate # a destination takes one source for each link
  selector:
    matchLabels:
      app.kubernetes.io/name: rrcal-source
      app.kubernetes.io/instance: news
  template:
    metadata:
      labels:
        app.kubernetes.io/name: rrcal-source
        app.kubernetes.io/instance: news
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: source
          image: rrcal
          args:
            - source
            - rtsp://encoder.example.com/news
            - --link=news
            # One for each pod that has a link of this source.
            - --to=http://rrcal-dest-0:8710
            - --to=http://rrcal-dest-1:8710
          env:
            - name: RRCAL_FEATURE_TOKEN
              valueFrom:
                secretKeyRef:
                  name: rrcal-tokens
                  key: feature-token
          resources:
            requests:
              cpu: 500m
              memory: 400Mi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
