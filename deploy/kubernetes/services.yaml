# One for each destination pod, since a source must reach the very pod that measures its link. The address outlives the
# pod. A pod's own name does not, and a resolver may go on giving the old answer for 30 s, which is told as no_features.
apiVersion: v1
kind: Service
metadata:
  name: rrcal-dest-0
spec:
  selector:
    statefulset.kubernetes.io/pod-name: rrcal-dest-0
  publishNotReadyAddresses: true # there is no other pod to turn to
  ports:
    - name: http
      port: 8710
      targetPort: http
---
apiVersion: v1
kind: Service
metadata:
  name: rrcal-dest-1
spec:
  selector:
    statefulset.kubernetes.io/pod-name: rrcal-dest-1
  publishNotReadyAddresses: true
  ports:
    - name: http
      port: 8710
      targetPort: http
