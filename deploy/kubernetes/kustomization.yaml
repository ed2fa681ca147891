# Needs a Secret named rrcal-tokens with the keys feature-token and read-token; docs/guide/deploying.md makes one.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - dest.yaml
  - services.yaml
  - source.yaml

# Add newName, with the place that you pushed the image to.
images:
  - name: rrcal
    newTag: 0.1.0

# Each destination pod measures the links in the file that bears its name. Keep a file and a Service for each replica.
replicas:
  - name: rrcal-dest
    count: 2
secretGenerator: # an input's address may hold a password
  - name: rrcal-links
    files:
      - links/rrcal-dest-0.toml
      - links/rrcal-dest-1.toml
